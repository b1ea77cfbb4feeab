// The connection to the service: its state in the header, and the form that asks for the token.

import { byId, setText } from "./dom.js";
import { moment } from "./format.js";
import { load, save } from "./saved.js";
import { follow, stopFollowing } from "./stream.js";

const LABELS = { connecting: "Connecting", connected: "Connected", lost: "Disconnected", locked: "Signed out" };

let lostAt = null;
let hasData = false;

function showLink(state, banner = "") {
  byId("link").dataset.state = state;
  setText(byId("link"), LABELS[state]);
  setText(byId("banner"), banner);
  byId("banner").hidden = !banner;
  byId("sign-in").hidden = state !== "locked";
  byId("sign-out").hidden = state === "locked" || !load("token");
  const main = document.querySelector("main");
  main.hidden = byId("campaign").hidden = !hasData;
  main.classList.toggle("stale", state === "lost");
}

/** Calls `changed(site)` with each new state of the site, and `changed(null)` when it is out of reach. */
export function connect(changed) {
  const handlers = {
    site(site) {
      [lostAt, hasData] = [null, true];
      showLink("connected", site.problems.length ? `No runs can be made: ${site.problems.join("; ")}.` : "");
      changed(site);
    },
    lost(error) {
      if (error.status === 401) return lock(load("token") ? "That token was refused." : "");
      lostAt ??= new Date();
      const age = hasData ? ` What you see is from ${moment(lostAt)}.` : "";
      showLink("lost", `Disconnected: ${error.message}.${age} Trying again…`);
      changed(null);
    },
  };
  function lock(reason) {
    stopFollowing();
    save("token", null);
    hasData = false;
    showLink("locked");
    setText(byId("sign-in-error"), reason);
    byId("token").focus();
    changed(null);
  }

  byId("sign-in").addEventListener("submit", (event) => {
    event.preventDefault();
    const token = byId("token").value.trim();
    byId("token").value = "";
    if (!/^[!-~]+$/.test(token)) return lock("A token has only visible ASCII characters.");
    save("token", token, { forThisTab: !byId("remember").checked });
    follow(handlers);
  });
  byId("sign-out").addEventListener("click", () => {
    save("token", null);
    location.reload();
  });
  // A browser has six connections per server: hidden tabs must not hold them all.
  document.addEventListener("visibilitychange", () => {
    if (!document.hidden) follow(handlers);
    else stopFollowing();
  });
  if (!document.hidden) follow(handlers);
}
