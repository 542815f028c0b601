// Colours, number formats and element helpers that the page's parts share.
import type { Status } from "./data";

export const STATUS_COLOURS: Record<Status, string> = {
  ok: "#ffffff",
  degenerate: "#ffb224",
  predicted: "#c9a0ff",
  lost: "#ff5252",
  searching: "#8b98a9",
};
export const GAP_COLOUR = "#6f8fff";
export const TRUTH_COLOUR = "#5cf29a";
export const LOOP_COLOUR = "#ff5fd2";
/** From low to high, or from fine to coarse. */
export const RAMP = ["#27408b", "#2583b5", "#35bfae", "#b5dd7a", "#ffd98a"];

export const number = (value: number, digits = 3): string =>
  value.toLocaleString(
    "en",
    Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits },
  );

export function length(metres: number): string {
  if (metres >= 1000) return `${number(metres / 1000)} km`;
  return metres < 0.1 ? `${number(100 * metres, 2)} cm` : `${number(metres)} m`;
}

export const count = (n: number, noun: string): string => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export const seconds = (timeS: number): string => `${timeS.toFixed(1)} s`;

export function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** The only way in for text, so that a name can never become markup. */
export function add<Tag extends keyof HTMLElementTagNameMap>(parent: Element, tag: Tag, text = "", className = "") {
  const child = document.createElement(tag);
  child.textContent = text;
  child.className = className;
  return parent.appendChild(child);
}

export function addKey(parent: Element, text: string, background: string): HTMLElement {
  const key = add(parent, "span", text, "key");
  key.style.setProperty("--key", background);
  return key;
}
