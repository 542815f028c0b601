import { type Camera, Vector3 } from "three";
import type { Run } from "./data";
import { add, byId, length } from "./look";

const LONGEST_SCALE_PX = 100;

function moveTo(mark: HTMLElement, place: Vector3 | null, camera: Camera): void {
  const seen = place?.clone().project(camera);
  mark.hidden = !seen || Math.abs(seen.z) > 1;
  if (seen) Object.assign(mark.style, { left: `${50 + 50 * seen.x}%`, top: `${50 - 50 * seen.y}%` });
}

/** What lies over the 3D view: the start, the pin, the scale, and the frame with its axes. */
export class Marks {
  private readonly start: HTMLElement;
  private readonly pin: HTMLElement;

  constructor(
    holder: HTMLElement,
    private readonly run: Run,
  ) {
    this.start = add(holder, "div", "start", "start");
    this.pin = add(holder, "div", "", "pin");
    byId("frame").textContent = `Frame: the LiDAR at the start, ${run.isLevel ? "levelled" : "not levelled"}`;
  }

  /** In perspective, a scale holds at one distance: that of the view's centre. */
  draw(camera: Camera, metresPerPx: number, place: Vector3 | null): void {
    moveTo(this.start, new Vector3(...this.run.rows[0].position), camera);
    moveTo(this.pin, place, camera);

    const longestM = LONGEST_SCALE_PX * metresPerPx;
    const decadeM = 10 ** Math.floor(Math.log10(longestM));
    const scaleM = decadeM * ([5, 2].find((factor) => factor * decadeM <= longestM) ?? 1);
    byId("scale").textContent = length(scaleM);
    byId("scale").style.width = `${scaleM / metresPerPx}px`;

    for (const [axis, { children }] of [...byId("axes").children].entries()) {
      const { x, y } = new Vector3().setComponent(axis, 1).transformDirection(camera.matrixWorldInverse);
      const [line, label] = children;
      line.setAttribute("x2", String(17 * x));
      line.setAttribute("y2", String(-17 * y));
      label.setAttribute("transform", `translate(${24 * x} ${-24 * y})`);
    }
  }
}
