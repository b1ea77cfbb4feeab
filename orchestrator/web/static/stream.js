// Follows the service's events, and reconnects. EventSource could not send the token.

import { request } from "./api.js";

const SILENCE_MS = 16_000;
const MAX_RETRY_MS = 5000;

let current = null;
let clockLeadMs = 0;

/** The service's time, since a phone's clock may be off. */
export const serviceNow = () => Date.now() + clockLeadMs;

export function stopFollowing() {
  current?.abort();
}

/** Calls `on.site(site)` for each change, and `on.lost(error)` whenever there is none to be had. */
export async function follow(on) {
  stopFollowing();
  const { signal } = (current = new AbortController());
  let retryMs = 500;
  const handlers = {
    ping: ({ time }) => (clockLeadMs = Date.parse(time) - Date.now()),
    problem: ({ detail }) => on.lost(new Error(detail)),
    site(site) {
      retryMs = 500;
      on.site(site);
    },
  };
  while (!signal.aborted) {
    const error = await listen(signal, handlers);
    if (signal.aborted) return;
    on.lost(error);
    await new Promise((resolve) => setTimeout(resolve, retryMs));
    retryMs = Math.min(MAX_RETRY_MS, 2 * retryMs);
  }
}

/** Gives the reason why the stream ended. */
async function listen(stop, handlers) {
  const attempt = new AbortController();
  const abort = () => attempt.abort();
  stop.addEventListener("abort", abort);
  let watchdog = setTimeout(abort, SILENCE_MS);
  try {
    const response = await request("api/events", { signal: attempt.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let text = "", part; !(part = await reader.read()).done; ) {
      clearTimeout(watchdog);
      watchdog = setTimeout(abort, SILENCE_MS);
      const events = (text + part.value).split("\n\n");
      text = events.pop();
      for (const event of events) {
        const [, name, data] = /^event: (\w+)\ndata: (.*)$/s.exec(event);
        // A fault in a handler must show as one, and not as a lost connection.
        queueMicrotask(() => handlers[name]?.(JSON.parse(data)));
      }
    }
    return new Error("the service has stopped");
  } catch (error) {
    return error.status ? error : new Error("the service does not answer");
  } finally {
    clearTimeout(watchdog);
    stop.removeEventListener("abort", abort);
    abort();
  }
}
