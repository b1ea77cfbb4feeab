// The choice of a layer, a floor and a transmitter. The scene searches all floors, so a page may hold few names.

import { byId, element, fill, setValue } from "./dom.js";
import { count, place, plural } from "./format.js";
import { hasLayer, LAYERS } from "./layers.js";

const MAX_LISTED = 30;

const [box, list, floors] = [byId("transmitter"), byId("matches"), byId("floor")];
let [shown, state, searches] = [null, null, 0];

const options = () => [...list.querySelectorAll("[role=option]")];

function close() {
  searches++;
  [list.hidden, box.ariaExpanded, box.value] = [true, "false", shown.transmitter ?? ""];
  box.removeAttribute("aria-activedescendant");
}

/** `floors` are those where it has a map. If this one is not among them, its own floor is shown, and whole. */
function pick({ id, floor, floors = [] }) {
  const isHere = id === null || floors.includes(shown.floor ?? floor);
  const elsewhere = { floor: shown.floor === null ? null : floors.includes(floor) ? floor : (floors[0] ?? floor), view: null };
  shown = { ...shown, transmitter: id };
  close();
  state.choose({ transmitter: id, ...(isHere ? {} : elsewhere) });
}

function optionOf(transmitter, at) {
  const { id, name = id, floor, position } = transmitter;
  const where = position && element("small", {}, (floor ? `floor ${floor}, ` : "") + place(position, shown.geographic));
  return element("li", { role: "option", id: `match-${at}`, onclick: () => pick(transmitter) }, element("bdi", {}, name ?? "Strongest of all"), where);
}

function mark(at) {
  const all = options();
  const marked = all.at(at % all.length);
  for (const option of all) option.ariaSelected = String(option === marked);
  if (!marked) return;
  box.setAttribute("aria-activedescendant", marked.id);
  marked.scrollIntoView({ block: "nearest" });
}

async function search(text) {
  const number = ++searches;
  const found = await shown.search(text, MAX_LISTED);
  if (!found || number !== searches) return;
  const listed = [...(text ? [] : [{ id: null }]), ...found.transmitters];
  const more = found.total - found.transmitters.length;
  const note = more ? `${count(more)} more: type to narrow them down` : listed.length ? "" : "No transmitter has this in its name";
  list.replaceChildren(
    ...listed.map(optionOf),
    ...(note ? [element("li", { className: "muted", role: "presentation" }, note)] : []),
  );
  [list.hidden, box.ariaExpanded] = [false, "true"];
  mark(0);
}

/** `layers` are the names of those that the page can show. */
export function openPicker(pageState, layers) {
  state = pageState;
  for (const value of layers) {
    const radio = element("input", { type: "radio", name: "layer", value, onchange: () => state.choose({ layer: value }) });
    byId("layers").append(element("label", { title: LAYERS[value].question }, radio, LAYERS[value].name));
  }
  floors.addEventListener("change", () => state.choose({ floor: floors.value }));
  box.addEventListener("focus", () => box.select());
  box.addEventListener("click", () => list.hidden && search(""));
  box.addEventListener("input", () => search(box.value.trim()));
  box.addEventListener("blur", close);
  // A click in the list must not take the focus, which would close it first.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  box.addEventListener("keydown", (event) => {
    const at = options().findIndex((option) => option.ariaSelected === "true");
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) event.preventDefault();
    if (step && list.hidden) search("");
    else if (step) mark(at + step);
    else if (event.key === "Enter" && !list.hidden) options()[at]?.click();
    else if (event.key === "Escape") close();
  });
}

export function showPicker(scene) {
  const isOther = scene.transmitter !== shown?.transmitter;
  shown = scene;
  const { catalogue, layer } = scene;
  byId("search").hidden = !(LAYERS[layer].ofOne && (catalogue?.total || scene.transmitter));
  box.placeholder = `Strongest of ${plural(catalogue?.total ?? 0, "transmitter")}`;
  if (isOther || document.activeElement !== box) box.value = scene.transmitter ?? "";
  floors.hidden = layer === "fleet" || !(catalogue?.floors.length > 1);
  fill(floors, catalogue?.floors ?? [], (names) => names.map((name) => new Option(name ? `Floor ${name}` : "No floor named", name)));
  setValue(floors, scene.floor);
  for (const radio of byId("layers").querySelectorAll("input")) {
    radio.checked = radio.value === layer;
    radio.parentNode.hidden = !radio.checked && !hasLayer(radio.value, scene);
  }
}
