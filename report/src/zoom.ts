import type uPlot from "uplot";
import { byId } from "./look";

const STEP = 2;
const PAN_SHARE = 0.25;
const NARROWEST_S = 0.2;

/** The span of time that all plots show, by buttons, keys and fingers. uPlot itself follows the mouse. */
export class Zoom {
  private readonly firstS: number;
  private readonly wholeS: number;

  constructor(
    private readonly charts: uPlot[],
    times: number[],
    private readonly markS: () => number | undefined,
  ) {
    this.firstS = times.reduce((a, b) => Math.min(a, b));
    this.wholeS = times.reduce((a, b) => Math.max(a, b)) - this.firstS;
    const zoomIn = () => this.scale(1 / STEP);
    const zoomOut = () => this.scale(STEP);
    const reset = () => this.show(this.firstS, this.wholeS);
    const pan = (share: number) => () => this.show(this.span().fromS + share * this.span().widthS, this.span().widthS);
    byId("zoom-in").onclick = zoomIn;
    byId("zoom-out").onclick = zoomOut;
    byId("zoom-reset").onclick = reset;
    const keys: Record<string, () => void> = {
      "+": zoomIn,
      "=": zoomIn,
      "-": zoomOut,
      "0": reset,
      ArrowLeft: pan(-PAN_SHARE),
      ArrowRight: pan(PAN_SHARE),
    };
    byId("plots").addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    });
  }

  middleS(): number {
    const { fromS, widthS } = this.span();
    return fromS + widthS / 2;
  }

  reveal(timeS: number): void {
    if (!this.shows(timeS)) this.show(timeS - this.span().widthS / 2, this.span().widthS);
  }

  showRange(): void {
    const { fromS, widthS } = this.span();
    byId("range").textContent = `${fromS.toFixed(1)} to ${(fromS + widthS).toFixed(1)} s`;
  }

  /** Each finger keeps the time under it, so one pans and two zoom. */
  followFingers({ over }: uPlot): void {
    const fingers = new Map<number, { share: number; timeS: number }>();
    const shareOf = (event: PointerEvent) => (event.clientX - over.getBoundingClientRect().left) / over.clientWidth;
    const grip = () => {
      const { fromS, widthS } = this.span();
      for (const finger of fingers.values()) finger.timeS = fromS + finger.share * widthS;
    };
    over.onpointerdown = (event) => {
      if (event.pointerType !== "touch") return;
      fingers.set(event.pointerId, { share: shareOf(event), timeS: 0 });
      grip();
    };
    over.onpointermove = (event) => {
      const moved = fingers.get(event.pointerId);
      if (!moved) return;
      moved.share = shareOf(event);
      const [a, b] = fingers.values();
      const widthS = this.allowed(b ? Math.abs((a.timeS - b.timeS) / (a.share - b.share)) : this.span().widthS);
      if (widthS > 0) this.show(a.timeS - a.share * widthS, widthS);
    };
    over.onpointerup = over.onpointercancel = (event) => {
      fingers.delete(event.pointerId);
      grip();
    };
  }

  private span(): { fromS: number; widthS: number } {
    const { min, max } = this.charts[0]?.scales.x ?? {};
    return { fromS: min ?? this.firstS, widthS: (max ?? this.firstS + this.wholeS) - (min ?? this.firstS) };
  }

  private shows(timeS: number): boolean {
    return Math.abs(timeS - this.middleS()) <= this.span().widthS / 2;
  }

  private allowed(widthS: number): number {
    return Math.min(Math.max(widthS, NARROWEST_S), this.wholeS);
  }

  /** About the mark, if that is in view. */
  private scale(factor: number): void {
    const markS = this.markS();
    const widthS = this.allowed(factor * this.span().widthS);
    this.show((markS !== undefined && this.shows(markS) ? markS : this.middleS()) - widthS / 2, widthS);
  }

  private show(fromS: number, widthS: number): void {
    if (this.wholeS === 0) return;
    const min = Math.max(this.firstS, Math.min(fromS, this.firstS + this.wholeS - widthS));
    for (const chart of this.charts) chart.setScale("x", { min, max: min + widthS });
  }
}
