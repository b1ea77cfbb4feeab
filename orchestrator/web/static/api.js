// Requests to the service. Paths are relative, so that a proxy can serve it under any prefix.

import { saveFile } from "./dom.js";
import { readPacket } from "./packet.js";
import { load } from "./saved.js";

const PATIENCE_MS = 30_000;

/** `status` is 0 when there was no answer. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const unanswered = () => {
  throw new ApiError(0, "the service does not answer");
};

export async function request(path, { method = "GET", signal = AbortSignal.timeout(PATIENCE_MS) } = {}) {
  const token = load("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { method, headers, signal }).catch(unanswered);
  if (response.ok) return response;
  const problem = await response.json().catch(() => null);
  throw new ApiError(response.status, problem?.detail ?? `the service answered ${response.status}`);
}

export const getJson = async (path) => (await request(path)).json().catch(unanswered);

/** Null where there is nothing to draw yet. */
export async function getPacket(path) {
  const response = await request(path);
  const buffer = await response.arrayBuffer().catch(unanswered);
  return response.status === 204 ? null : readPacket(buffer);
}

export const act = async (campaign, action) =>
  (await request(`api/campaigns/${encodeURIComponent(campaign)}/${action}`, { method: "POST" })).json();

/** A plain link could not carry the token. */
export const download = async (path) => saveFile(await request(path, { signal: null }));
