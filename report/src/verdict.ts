// Shows the verdict that src/run/verdict.cpp has reached, the warnings and the events.
import type { Row, Run, Span } from "./data";
import { add, byId, count, length, number, seconds } from "./look";

const SHOWN_SPANS = 5;

function nearestRow(rows: Row[], timeS: number): number {
  const offS = (i: number) => Math.abs(rows[i].timeS - timeS);
  return rows.reduce((best, _, i) => (offS(i) < offS(best) ? i : best), 0);
}

/** A button for each of the longest, which shows its place. */
function addTimes(item: Element, spans: Span[], { summary, rows }: Run, select: (row: number) => void): void {
  const longest = [...spans].sort((a, b) => b.end - b.start - (a.end - a.start)).slice(0, SHOWN_SPANS);
  for (const span of longest.sort((a, b) => a.start - b.start)) {
    const [firstS, lastS] = [span.start - summary.start, span.end - summary.start];
    const from = firstS === lastS ? "" : `${firstS.toFixed(1)}–`;
    add(item, "button", from + seconds(lastS)).onclick = () => select(nearestRow(rows, (firstS + lastS) / 2));
  }
  if (spans.length > SHOWN_SPANS) item.append("and more");
}

function showFindings(run: Run, select: (row: number) => void): void {
  const { verdict, warnings, events, skipped_scans, interrupted, start } = run.summary;
  const show = (label: string, kind: string, text: string, spans: Span[]) => {
    const item = add(byId("findings"), "li", "", kind);
    add(item, "b", label.replaceAll("_", " "));
    item.append(`${text} `);
    addTimes(item, spans, run, select);
  };
  for (const { cause, scans, why, advice, stretches } of verdict.doubts) {
    show(cause, "doubt", `${count(scans, "scan")} ${why}. ${advice}.`, stretches);
  }
  const ofKind = (kind?: string) => events.filter((event) => event.kind === kind);
  const kinds = new Set(events.map((event) => event.kind));
  const at = (timeS = run.rows[run.rows.length - 1].timeS) => [{ start: start + timeS, end: start + timeS }];
  for (const [i, warning] of warnings.entries()) {
    const kind = events.find((event) => event.text === warning)?.kind;
    if (kind) kinds.delete(kind);
    show("warning", "warning", warning, kind ? ofKind(kind) : at(run.warningTimesS[i]));
  }
  const skips = [...ofKind("skipped_scan"), ...ofKind("stray_stamp")];
  if (skipped_scans > 0)
    show("warning", "warning", `${count(skipped_scans, "scan")} had no usable stamp, and no pose`, skips);
  if (interrupted)
    show("warning", "warning", "the run was stopped early, and this shows the scans that were done", at());
  for (const kind of kinds) show("event", "event", ofKind(kind)[0].text, ofKind(kind));
}

function showFigures({ summary }: Run): void {
  const show = (name: string, value: string) => {
    const figure = add(byId("figures"), "div");
    add(figure, "dt", name);
    add(figure, "dd", value);
  };
  show("Path", length(summary.length_m));
  show(summary.imu ? "Scans, with IMU" : "Scans, no IMU", number(summary.scans));
  if (summary.imu) show("IMU fused", `${Math.floor((100 * summary.imu_fused_scans) / summary.scans)} %`);
  show("Per scan", `${number(summary.ms_per_scan.mean, 2)} ms`);
  if (summary.errors) show("Error (ATE)", length(summary.errors.ate_m));
  if (summary.mapping?.loops !== undefined) show("Loop closures", number(summary.mapping.loops));
  if (summary.mapping?.errors) show("Optimised ATE", length(summary.mapping.errors.ate_m));
}

export function showVerdict(run: Run, select: (row: number) => void): void {
  document.title = `${run.summary.input} · Tharsis`;
  byId("name").textContent = run.summary.input;
  byId("verdict").className = run.summary.verdict.grade;
  byId("verdict").textContent = run.summary.verdict.text;
  showFigures(run);
  showFindings(run, select);
}
