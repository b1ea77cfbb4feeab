// The best servers of a map, each with its share of the ground and a colour that its neighbours lack.
// A packet's `best` counts its `servers` from 1, and is 0 where none is heard.

import { SERVERS } from "./colours.js";

/** For each server, the length in cells of its border with each other one. */
function bordersOf({ best, servers, shape: [, columns] }) {
  const borders = [null, ...servers].map(() => new Map());
  const meet = (one, other) => {
    if (!one || !other || one === other) return;
    for (const [from, to] of [[one, other], [other, one]]) borders[from].set(to, (borders[from].get(to) ?? 0) + 1);
  };
  best.forEach((server, cell) => {
    if ((cell + 1) % columns) meet(server, best[cell + 1]);
    meet(server, best[cell + columns]);
  });
  return borders;
}

/**
 * Those with the most neighbours choose first. Each takes the colour with which it shares the least border, and of
 * those the next from its own number on, so that a few servers keep their colours from map to map.
 */
function coloursOf(packet) {
  const [borders, chosen] = [bordersOf(packet), []];
  const order = packet.servers.map((_, at) => at + 1).sort((a, b) => borders[b].size - borders[a].size);
  for (const server of order) {
    const shared = SERVERS.map(() => 0);
    for (const [other, length] of borders[server]) if (other in chosen) shared[chosen[other]] += length;
    const least = Math.min(...shared);
    chosen[server] = SERVERS.map((_, step) => (server - 1 + step) % SERVERS.length).find((colour) => shared[colour] === least);
  }
  return chosen.map((colour) => SERVERS[colour]);
}

/** Each is { id, colour, share }, in the packet's order. The share is of the cells that are near readings. */
export function serversOf(packet) {
  const { best, servers, far, values } = packet;
  const [cells, colours] = [new Uint32Array(servers.length + 1), coloursOf(packet)];
  const near = best.filter(far.includes(0) ? (_, cell) => !far[cell] : (_, cell) => !Number.isNaN(values[cell]));
  for (const server of near) cells[server]++;
  return servers.map((id, at) => ({ id, colour: colours[at + 1], share: cells[at + 1] / near.length }));
}
