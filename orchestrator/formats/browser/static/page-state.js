// The one state of a page, kept in its address. Controls change it, and all that is shown or saved is drawn from it.
// A field is a function from its text in the address to its value. Null is always the default, and is not written.

// Browsers refuse a page that rewrites its address more than about ten times a second.
const REWRITE_MS = 120;

export const text = (given) => given || null;
/** For a name that may be empty, as a floor's may. */
export const anyText = (given) => given;
export const flag = (given) => given === "true" || null;
export const oneOf = (names) => (given) => (names.includes(given) ? given : null);
export const number = (given) => (given.trim() && Math.abs(Number(given)) <= 1e30 ? Number(given) : null);
export const whole = (given) => (/^[1-9]\d{0,8}$/.test(given) ? Number(given) : null);
export const numbers = (length) => (given) => {
  const parts = given.split(",").map(number);
  return parts.length === length && !parts.includes(null) ? parts : null;
};

export class PageState {
  #fields;
  #listeners = [];
  #rewrittenAt = -Infinity;
  #timer = 0;

  /** `now` has a value for each of `fields`. It is replaced by each change, and never altered. */
  constructor(fields) {
    this.#fields = Object.entries(fields);
    this.now = this.#read(location.hash);
    addEventListener("popstate", () => {
      clearTimeout(this.#timer);
      this.#become(location.hash, "step");
    });
  }

  /** Calls `listener(kind)` after each change, which is a "step" or an "adjustment". */
  watch(listener) {
    this.#listeners.push(listener);
  }

  /** A step, which the browser's Back button undoes. */
  choose(changes) {
    const hash = this.#hashWith(changes);
    if (hash === this.#hashWith({})) return;
    this.#rewrite();
    this.#record("pushState", hash);
    this.#become(hash, "step");
  }

  /** A change within the present step, such as a move of the map or of a slider. */
  adjust(changes) {
    const hash = this.#hashWith(changes);
    if (hash === this.#hashWith({})) return;
    this.#become(hash, "adjustment");
    clearTimeout(this.#timer);
    const wait = this.#rewrittenAt + REWRITE_MS - performance.now();
    if (wait > 0) this.#timer = setTimeout(() => this.#rewrite(), wait);
    else this.#rewrite();
  }

  #read(hash) {
    const given = new URLSearchParams(hash.slice(1));
    return Object.freeze(Object.fromEntries(this.#fields.map(([name, read]) => [name, given.has(name) ? read(given.get(name)) : null])));
  }

  #hashWith(changes) {
    const values = { ...this.now, ...changes };
    const given = this.#fields.filter(([name, read]) => values[name] != null && read(String(values[name])) !== null);
    return `#${new URLSearchParams(given.map(([name]) => [name, values[name]]))}`.replaceAll("%2C", ",");
  }

  /** Every value passes through its text, so the page cannot show what a copy of its address would not. */
  #become(hash, kind) {
    this.now = this.#read(hash);
    for (const listener of this.#listeners) listener(kind);
  }

  #rewrite() {
    clearTimeout(this.#timer);
    this.#rewrittenAt = performance.now();
    this.#record("replaceState", this.#hashWith({}));
  }

  #record(method, hash) {
    try {
      history[method](null, "", location.href.split("#")[0] + (hash === "#" ? "" : hash));
    } catch (error) {
      // The preview of a mail program may have no address to write to. The page works without one.
      if (error.name !== "SecurityError") throw error;
    }
  }
}
