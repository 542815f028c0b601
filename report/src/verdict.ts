import type { Row, Run, Status, Summary } from "./data";
import { add, byId, count, length, number, seconds } from "./look";

const SHOWN_STRETCHES = 5;
/** An error beyond both of these is a failure, whatever the statuses say. */
const FAR_OFF_M = 0.5;
const FAR_OFF_SHARE = 0.02;
/** A lock that slips for a moment is no cause for doubt. */
const OUTSIDE_SHARE = 0.1;
const TROUBLES = ["lost", "degenerate", "predicted", "searching"] as const;

const searchedAgain = (rows: Row[]): boolean =>
  rows.some((row, i) => i > 0 && row.status === "searching" && rows[i - 1].status !== "searching");

function advice(status: (typeof TROUBLES)[number], { summary, rows }: Run): string {
  return {
    lost: `did not fit the map, so the poses there are predictions. Look for a gap or a covered sensor${
      summary.imu ? "." : ", and record an IMU if the motion is violent."
    }`,
    degenerate: `left a direction open, as a corridor, a tunnel or an open field does. ${
      summary.imu
        ? "Expect drift along it. Keeping some structure in view would help."
        : "An IMU would help to carry the track through."
    }`,
    predicted: "had too few usable points. Check the range limits, and that the points are in metres.",
    searching: searchedAgain(rows)
      ? "had no known place in the map. After a loss of track or a gap in the scans, such poses are guesses."
      : "came before the place was found in the map. A rough --initial-pose would help.",
  }[status];
}

/** The scans with a known place that the saved map did not hold, or 0 if they are few. */
function scansOutside({ scans, status, mapping }: Summary): number {
  const placed = scans - status.searching - status.lost;
  const outside = placed - (mapping?.locked_scans ?? placed);
  return outside > OUTSIDE_SHARE * placed ? outside : 0;
}

function headline({ summary, rows }: Run): [tone: string, text: string] {
  const { status, scans, warnings, interrupted, skipped_scans, errors } = summary;
  if (status.searching === scans) return ["bad", "The place was never found in the map."];
  if (rows.at(-1)?.status === "searching") return ["bad", "The place in the map was lost, and not found again."];
  if (status.lost > 0) return ["bad", "Tracking was lost. Check the map before you trust it."];
  if (status.predicted > scans / 2) return ["bad", "Most scans could not be used. Do not trust this track."];
  if (errors && errors.ate_m > Math.max(FAR_OFF_M, FAR_OFF_SHARE * summary.length_m)) {
    return ["bad", `The track is ${length(errors.ate_m)} off the truth.`];
  }
  if (searchedAgain(rows)) return ["doubtful", "Found the place, but had to search for it again."];
  if (scansOutside(summary) > 0) return ["doubtful", "Found the place, but part of the track is outside the map."];
  if (status.degenerate > 0) return ["doubtful", "Tracked, but in places the scene did not fix the pose."];
  if (status.predicted > 0) return ["doubtful", "Tracked, but some poses are only predictions."];
  if (warnings.length > 0 || skipped_scans > 0) return ["doubtful", "Tracked, with warnings to read."];
  if (interrupted) return ["doubtful", "Tracked until the run was stopped."];
  if (status.searching > 0) return ["good", "Found the place, and tracked from there."];
  return ["good", "Tracked from start to end. Every scan fit the map."];
}

/** The first and last row of each stretch with this status. Those under a second apart count as one. */
function stretches(rows: Row[], status: Status): [number, number][] {
  const found: [number, number][] = [];
  rows.forEach((row, i) => {
    if (row.status !== status) return;
    const last = found.at(-1);
    if (last && (last[1] === i - 1 || row.timeS - rows[last[1]].timeS < 1)) last[1] = i;
    else found.push([i, i]);
  });
  return found;
}

function showFindings(run: Run, select: (row: number) => void): void {
  const { summary, rows } = run;
  const list = byId("findings");
  for (const status of TROUBLES.filter((trouble) => summary.status[trouble] > 0)) {
    const item = add(list, "li");
    add(item, "b", status, status);
    item.append(`${count(summary.status[status], "scan")} ${advice(status, run)} `);
    const all = stretches(rows, status).sort((a, b) => b[1] - b[0] - (a[1] - a[0]));
    for (const [first, last] of all.slice(0, SHOWN_STRETCHES).sort((a, b) => a[0] - b[0])) {
      const from = first === last ? "" : `${rows[first].timeS.toFixed(1)}–`;
      add(item, "button", from + seconds(rows[last].timeS)).onclick = () => select((first + last) >> 1);
    }
    if (all.length > SHOWN_STRETCHES) item.append(`and ${all.length - SHOWN_STRETCHES} more`);
  }
  const warnings = [...summary.warnings];
  const outside = scansOutside(summary);
  if (outside > 0)
    warnings.push(
      `the saved map did not hold ${count(outside, "scan")}, so the odometry carried the pose and may drift`,
    );
  if (summary.skipped_scans > 0)
    warnings.push(`${count(summary.skipped_scans, "scan")} had no usable stamp, and no pose`);
  if (summary.interrupted) warnings.push("the run was stopped early, and this shows the scans that were done");
  for (const warning of warnings) {
    const item = add(list, "li");
    add(item, "b", "warning");
    item.append(warning);
  }
}

function showFigures({ summary }: Run): void {
  const show = (name: string, value: string) => {
    const figure = add(byId("figures"), "div");
    add(figure, "dt", name);
    add(figure, "dd", value);
  };
  show("Path", length(summary.length_m));
  show(summary.imu ? "Scans, with IMU" : "Scans, no IMU", number(summary.scans));
  show("Per scan", `${number(summary.ms_per_scan.mean, 2)} ms`);
  if (summary.errors) show("Error (ATE)", length(summary.errors.ate_m));
  if (summary.mapping?.loops !== undefined) show("Loops", number(summary.mapping.loops));
  if (summary.mapping?.errors) show("Optimised ATE", length(summary.mapping.errors.ate_m));
}

export function showVerdict(run: Run, select: (row: number) => void): void {
  document.title = `${run.summary.input} · Tharsis`;
  byId("name").textContent = run.summary.input;
  [byId("verdict").className, byId("verdict").textContent] = headline(run);
  showFigures(run);
  showFindings(run, select);
}
