// Sensors on the map. They are copied straight into an image: a path for each of 100,000 would take seconds.
// A set of dots is { positions, rows, symbols, symbolOf(index), radius, share, key }. Without `rows` it has every
// sensor. Its radius is at most `share` of the distance between neighbours.

import { CHARGE, colourOf, isDark, ROUNDS } from "./colours.js";
import { stampOf } from "./symbols.js";

// In the order of packet.py and fleet.py.
const WAKE_SHAPES = ["ring", "disc", "triangle", "cross"];
const WAKE_NAMES = ["waiting", null, "not heard", "no reading"];
const READ = 1;
const [SLEEPING, OFFLINE] = [1, 2];
const NEUTRAL = "#b9c4d2";

export function idleDots(positions) {
  const symbols = [{ shape: "speck", colour: "#dfe7f280" }];
  return { positions, symbols, symbolOf: () => 0, radius: 1.1, share: 0.09, faint: true, key: [{ ...symbols[0], name: "not woken" }] };
}

const stateKey = (states) => WAKE_NAMES.flatMap((name, at) => (name && states.includes(at) ? [{ shape: WAKE_SHAPES[at], colour: NEUTRAL, name }] : []));

/**
 * Readings in the colour of their `levels`. `colouring` is { palette, key }, and without one they are white.
 * Without `sensors` there is one at each position.
 */
export function readingDots(positions, { sensors, states, levels }, colouring) {
  const { palette, key } = colouring ?? { key: [{ shape: "disc", colour: "#fff", name: "reading" }] };
  // Each colour is drawn once as a symbol, and no eye tells a ramp's 256 apart.
  const stride = Math.ceil((palette?.pixels.length ?? 1) / 64);
  const pixels = palette ? [...palette.pixels].filter((_, at) => at % stride === stride >> 1) : [0xffffffff];
  const discs = pixels.map((pixel) => ({ shape: "disc", colour: colourOf(pixel), outline: isDark(pixel) ? NEUTRAL : undefined }));
  return {
    positions,
    rows: sensors,
    symbols: [...WAKE_SHAPES.map((shape) => ({ shape, colour: NEUTRAL })), ...discs],
    symbolOf: (at) => (states[at] === READ ? WAKE_SHAPES.length + (palette ? (palette.indexOf(levels[at]) / stride) | 0 : 0) : states[at]),
    radius: 3.6,
    share: 0.16,
    key: [...key, ...stateKey(states)],
  };
}

export function excludedDots(positions, { excluded }) {
  const symbols = [{ shape: "barred", colour: "#f6c35b" }];
  return { positions, rows: excluded, symbols, symbolOf: () => 0, radius: 4.5, share: 1, key: excluded.length ? [{ ...symbols[0], name: "excluded" }] : [] };
}

export function roundDots(positions, { sensors, rounds, states, tally }) {
  const roundKey = ROUNDS.slice(0, tally.length).map((colour, at) => {
    const more = at === ROUNDS.length - 1 && tally.length > ROUNDS.length;
    return { shape: "disc", colour, name: more ? `rounds ${at + 1}–${tally.length}` : `round ${at + 1}` };
  });
  return {
    positions,
    rows: sensors,
    symbols: ROUNDS.flatMap((colour) => WAKE_SHAPES.map((shape) => ({ shape, colour }))),
    symbolOf: (at) => (Math.min(rounds[at], ROUNDS.length) - 1) * WAKE_SHAPES.length + states[at],
    radius: 3.4,
    share: 0.12,
    key: [...roundKey, ...stateKey(states)],
  };
}

/** Two sets, so that the sensors in trouble are drawn over the others. */
export function fleetDots(positions, reserve) {
  const { charges, states } = positions;
  const colours = [...Array.from({ length: 11 }, (_, tenth) => CHARGE.at(tenth / 10)), NEUTRAL];
  const symbols = ["disc", "ring"].flatMap((shape) => colours.map((colour) => ({ shape, colour })));
  symbols.push({ shape: "cross", colour: CHARGE.at(0) });
  const symbolOfRow = (row) =>
    states[row] === OFFLINE ? symbols.length - 1 : states[row] * colours.length + Math.min(11, Math.round(charges[row] / 10));
  const rows = Uint32Array.from(states.keys()).filter((row) => states[row] === OFFLINE || charges[row] <= 100 * reserve);
  const key = [
    { shape: "disc", colour: CHARGE.at(0.8), name: "online" },
    states.includes(SLEEPING) && { shape: "ring", colour: CHARGE.at(0.8), name: "sleeping" },
    states.includes(OFFLINE) && { ...symbols.at(-1), name: "offline" },
    charges.includes(255) && { shape: "disc", colour: NEUTRAL, name: "battery unknown" },
  ];
  return [
    { positions, symbols, symbolOf: symbolOfRow, radius: 3.4, share: 0.22, key: key.filter(Boolean) },
    { positions, rows, symbols, symbolOf: (at) => symbolOfRow(rows[at]), radius: 3.4, share: 0.22, key: [] },
  ];
}

const sizeOf = ({ positions, rows }) => rows?.length ?? positions.points.length / 2;

/** The usual distance between neighbours, on the plane. */
function spacingOf(dots) {
  const [[across, down], total] = [dots.positions.size, sizeOf(dots)];
  return Math.max(Math.sqrt((across * down) / total), Math.max(across, down) / total) || Infinity;
}

/** `view` is in the image's own pixels, of which there are `density` per CSS pixel. */
export function paintDots(image, dots, view, density) {
  const { origin, points } = dots.positions;
  const { rows, symbolOf } = dots;
  const { width, height } = image;
  const total = sizeOf(dots);
  const spacing = spacingOf(dots) / view.step / density;
  // A crowd of dots would hide the map, so they shrink.
  const radius = Math.max(dots.faint ? 0.5 : 1, Math.min(dots.radius * (spacing > 60 ? 1.4 : 1), spacing * dots.share));
  const stamps = [];
  const pixels = new Uint32Array(image.data.buffer);
  const [left, top, gain] = [view.left - origin[0], view.top - origin[1], 1 / view.step];
  for (let at = 0; at < total; at++) {
    const row = rows ? rows[at] : at;
    const x = (points[2 * row] - left) * gain;
    const y = (top - points[2 * row + 1]) * gain;
    if (x < 0 || y < 0 || x >= width || y >= height) continue;
    const symbol = symbolOf(at);
    const { reach, offsets, colours } = (stamps[symbol] ??= stampOf(dots.symbols[symbol], radius, density, width));
    if (x < reach || y < reach || x >= width - reach || y >= height - reach) continue;
    const centre = (y | 0) * width + (x | 0);
    for (let n = 0; n < offsets.length; n++) {
      const pixel = centre + offsets[n];
      if (colours[n] >>> 24 >= pixels[pixel] >>> 24) pixels[pixel] = colours[n];
    }
  }
}

/** Where on the plane the nearest dot is, or null. It is within `reach`, and within `share` of the dots' spacing. */
export function nearestDot(dots, [east, north], reach, share) {
  const { origin, points } = dots.positions;
  let [best, least] = [null, Math.min(reach, share * spacingOf(dots)) ** 2];
  for (let at = 0, total = sizeOf(dots); at < total; at++) {
    const row = dots.rows ? dots.rows[at] : at;
    const [x, y] = [origin[0] + points[2 * row], origin[1] + points[2 * row + 1]];
    const distance = (x - east) ** 2 + (y - north) ** 2;
    if (distance < least) [best, least] = [[x, y], distance];
  }
  return best;
}
