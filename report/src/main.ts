import { type Run, readRun } from "./data";
import { add, byId, seconds } from "./look";
import { Plots } from "./plots";
import { showVerdict } from "./verdict";
import { View } from "./view";

function show(run: Run): void {
  let view: View | undefined;
  const place = byId("place");
  const select = (i: number) => {
    const [text, marked, undoView] = [place.textContent, plots.marked, view?.show(run.rows[i].position)];
    const { timeS, status, position } = run.rows[i];
    place.textContent = `${seconds(timeS)} · ${status} · at ${position.map((m) => m.toFixed(2)).join(", ")} m`;
    plots.mark(i);
    return () => {
      place.textContent = text;
      plots.mark(marked);
      undoView?.();
    };
  };
  showVerdict(run, select);
  const plots = new Plots(run.rows, select);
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
