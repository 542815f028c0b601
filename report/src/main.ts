import { type Run, readRun } from "./data";
import { add, byId, seconds } from "./look";
import { showPlots } from "./plots";
import { showVerdict } from "./verdict";
import { View } from "./view";

function show(run: Run): void {
  let view: View | undefined;
  const select = (i: number) => {
    const { timeS, status, position } = run.rows[i];
    byId("place").textContent = `${seconds(timeS)} · ${status} · at ${position.map((m) => m.toFixed(2)).join(", ")} m`;
    mark(i);
    view?.show(position);
  };
  showVerdict(run, select);
  const mark = showPlots(run.rows, select);
  try {
    view = new View(run);
  } catch (error) {
    byId("view").classList.add("failed");
    add(byId("view"), "p", `The 3D view needs WebGL 2. ${error}`);
  }
}

try {
  show(readRun());
} catch (error) {
  byId("verdict").className = "bad";
  byId("verdict").textContent = `The report cannot be shown. ${error}`;
}
