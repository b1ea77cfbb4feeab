// Steps through a list that the service gives in pages.

import { element, setAvailable, setText } from "./dom.js";
import { count, plural } from "./format.js";
import { state } from "./state.js";

const LIMIT = 50;

export class Pager {
  /** The state's `field` holds the number of rows to skip. */
  constructor(holder, noun, field) {
    const step = (pages) => ({ currentTarget }) => currentTarget.ariaDisabled || state.adjust({ [field]: Math.max(0, this.page.offset + pages * LIMIT) });
    this.back = element("button", { ariaLabel: `Previous ${noun}s`, onclick: step(-1) }, "‹");
    this.on = element("button", { ariaLabel: `Next ${noun}s`, onclick: step(1) }, "›");
    Object.assign(this, { noun, field, text: element("span", { className: "muted" }) });
    holder.append(this.text, this.back, this.on);
  }

  /** As the API takes it. */
  get page() {
    return { offset: state.now[this.field] ?? 0, limit: LIMIT };
  }

  show(answer) {
    if (!answer) return;
    const [{ offset }, { total, next }] = [this.page, answer];
    const isLong = total > LIMIT || offset > 0;
    const range = `${count(Math.min(total, offset + 1))}–${count(Math.min(total, offset + LIMIT))} of `;
    setText(this.text, (isLong ? range : "") + plural(total, this.noun));
    this.back.hidden = this.on.hidden = !isLong;
    setAvailable(this.back, offset > 0);
    setAvailable(this.on, next !== null);
  }
}
