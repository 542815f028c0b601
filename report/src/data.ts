// Reads the blocks that src/run/report.cpp appends to the page.

/** In the order of the C++ enum. */
export const STATUSES = ["ok", "degenerate", "predicted", "lost", "searching"] as const;
export type Status = (typeof STATUSES)[number];
/** The order to draw in, so that the search after a loss does not cover it. */
export const WORST_LAST: Status[] = ["ok", "degenerate", "predicted", "searching", "lost"];
export type Point = [x: number, y: number, z: number];

/** Between two stamps, in seconds. */
export interface Span {
  start: number;
  end: number;
}

export interface Doubt {
  cause: string;
  scans: number;
  why: string;
  advice: string;
  stretches: Span[];
}

export interface RunEvent extends Span {
  kind: string;
  text: string;
}

/** The part of summary.json that the page shows. */
export interface Summary {
  input: string;
  verdict: { grade: "good" | "doubtful" | "bad"; text: string; doubts: Doubt[] };
  start: number;
  scans: number;
  skipped_scans: number;
  interrupted: boolean;
  imu: boolean;
  imu_fused_scans: number;
  length_m: number;
  ms_per_scan: { mean: number };
  warnings: string[];
  events: RunEvent[];
  errors?: { ate_m: number };
  mapping?: { loops?: number; errors?: { ate_m: number } };
}

/** A scan, or in a long run the worst of a few neighbours. What the ground truth does not cover is NaN. */
export interface Row {
  timeS: number;
  speedMS: number;
  sigmaM: number;
  ms: number;
  status: Status;
  errorM: number;
  optimizedErrorM: number;
  position: Point;
  truth: Point;
  /** Of the motion since the scan before. */
  motionErrorM: number;
  /** Scans are missing before the next row. */
  gapFollows: boolean;
}

export interface Surfel {
  position: Point;
  normal: Point;
  level: number;
}

export interface Run {
  summary: Summary;
  rows: Row[];
  /** Six coordinates per loop. */
  loops: Float32Array;
  surfels: Surfel[];
  /** By level. */
  cellsM: Float32Array;
  /** When each of the summary's warnings came up. */
  warningTimesS: Float32Array;
  /** The z of the positions points up. */
  isLevel: boolean;
}

function block(name: string): string {
  const text = document.getElementById(`data-${name}`)?.textContent;
  if (text === undefined) throw new Error("This file is incomplete. Copy it again, or repeat the run.");
  return text;
}

function bytes(name: string): ArrayBuffer {
  const text = atob(block(name));
  const array = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) array[i] = text.charCodeAt(i);
  return array.buffer;
}

const pointAt = (array: ArrayLike<number>, i: number): Point => [array[i], array[i + 1], array[i + 2]];

const ROW_FLOATS = 15;

function readRows(): Row[] {
  const floats = new Float32Array(bytes("rows"));
  return Array.from({ length: floats.length / ROW_FLOATS }, (_, i) => {
    const row = floats.subarray(ROW_FLOATS * i);
    const [timeS, speedMS, sigmaM, ms, status, errorM, optimizedErrorM] = row;
    const figures = {
      timeS,
      speedMS,
      sigmaM,
      ms,
      errorM,
      optimizedErrorM,
      motionErrorM: row[13],
      gapFollows: row[14] > 0,
    };
    return { ...figures, status: STATUSES[status], position: pointAt(row, 7), truth: pointAt(row, 10) };
  });
}

function readSurfels(): Surfel[] {
  const buffer = bytes("surfels");
  const floats = new Float32Array(buffer);
  const small = new Int8Array(buffer);
  return Array.from({ length: floats.length / 4 }, (_, i) => ({
    position: pointAt(floats, 4 * i),
    normal: pointAt(small, 16 * i + 12),
    level: small[16 * i + 15],
  }));
}

export function readRun(): Run {
  return {
    cellsM: new Float32Array(bytes("cells")),
    summary: JSON.parse(block("summary")),
    warningTimesS: new Float32Array(bytes("warnings")),
    isLevel: block("frame") === "level",
    rows: readRows(),
    loops: new Float32Array(bytes("loops")),
    surfels: readSurfels(),
  };
}
