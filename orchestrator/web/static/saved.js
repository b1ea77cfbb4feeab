// What the browser keeps from page to page, outside the address. Where storage is forbidden, it lasts as long as the page.

const unsaved = new Map();
// One proxy may serve several sites under different paths.
const keyOf = (name) => `radiomap ${location.pathname} ${name}`;

export function load(name) {
  try {
    return JSON.parse(sessionStorage.getItem(keyOf(name)) ?? localStorage.getItem(keyOf(name)));
  } catch {
    return unsaved.get(name) ?? null;
  }
}

export function save(name, value, { forThisTab = false } = {}) {
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(keyOf(name));
    if (value !== null) (forThisTab ? sessionStorage : localStorage).setItem(keyOf(name), JSON.stringify(value));
  } catch {
    unsaved.set(name, value);
  }
}
