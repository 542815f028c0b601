import uPlot from "uplot";
import { type Row, STATUSES, WORST_LAST } from "./data";
import { add, addKey, byId, GAP_COLOUR, number, STATUS_COLOURS, seconds, TRUTH_COLOUR } from "./look";
import { Zoom } from "./zoom";

interface Plot {
  id: string;
  title: string;
  /** Null for the status strip. */
  unit: string | null;
  lines: { name?: string; colour: string; value: (row: Row) => number }[];
}

const BLUE = "#5ab8f5";
const OK_STRIP = "#2f8f68";
const STRIP_HEIGHT = 16;
const TIME_AXIS_HEIGHT = 26;
const AXIS: uPlot.Axis = {
  stroke: "#8b98a9",
  font: "11px system-ui, sans-serif",
  grid: { stroke: "#ffffff10", width: 1 },
  ticks: { show: false },
};

function plotsOf(rows: Row[]): Plot[] {
  const line = (value: (row: Row) => number) => [{ colour: BLUE, value }];
  const plots: Plot[] = [
    { id: "status", title: "Status", unit: null, lines: line((row) => STATUSES.indexOf(row.status)) },
    { id: "speed", title: "Speed", unit: "m/s", lines: line((row) => row.speedMS) },
    { id: "sigma", title: "Position uncertainty, 1σ", unit: "m", lines: line((row) => row.sigmaM) },
    { id: "ms", title: "Time per scan", unit: "ms", lines: line((row) => row.ms) },
  ];
  const errors = [
    { name: "odometry", colour: BLUE, value: (row: Row) => row.errorM },
    { name: "optimised", colour: TRUTH_COLOUR, value: (row: Row) => row.optimizedErrorM },
  ].filter(({ value }) => rows.some((row) => Number.isFinite(value(row))));
  const motion = {
    id: "motion",
    title: "Error of the motion, scan to scan",
    unit: "m",
    lines: line((row) => row.motionErrorM),
  };
  if (errors.length > 0) plots.splice(3, 0, { id: "error", title: "Error", unit: "m", lines: errors }, motion);
  return plots;
}

/** Worse statuses are painted later, and at least two pixels wide, so that a single bad scan shows. */
function paintStatuses(chart: uPlot, rows: Row[]): void {
  const { left, top, width, height } = chart.bbox;
  const x = (i: number) => chart.valToPos(rows[Math.min(i, rows.length - 1)].timeS, "x", true);
  for (const status of WORST_LAST) {
    if (status === "degenerate") paintGaps(chart, rows, GAP_COLOUR);
    chart.ctx.fillStyle = status === "ok" ? OK_STRIP : STATUS_COLOURS[status];
    rows.forEach((row, i) => {
      const end = x(row.gapFollows ? i : i + 1);
      if (row.status !== status || end < left || x(i) > left + width) return;
      const from = Math.floor(Math.max(x(i), left));
      chart.ctx.fillRect(from, top, Math.max(2, Math.ceil(Math.min(end, left + width)) - from), height);
    });
  }
}

/** In canvas pixels. */
function gapsOf(chart: uPlot, rows: Row[]): uPlot.Series.Gaps {
  const x = (i: number) => chart.valToPos(rows[i].timeS, "x", true);
  return rows.flatMap((row, i): uPlot.Series.Gaps => (row.gapFollows && i + 1 < rows.length ? [[x(i), x(i + 1)]] : []));
}

function paintGaps(chart: uPlot, rows: Row[], colour: string): void {
  const { left, top, width, height } = chart.bbox;
  chart.ctx.fillStyle = colour;
  for (const [start, end] of gapsOf(chart, rows)) {
    const [from, to] = [Math.max(start, left), Math.min(end, left + width)];
    if (from < to) chart.ctx.fillRect(from, top, Math.max(2, to - from), height);
  }
}

/** Shows a row's place, and gives a function that takes that back. */
export type Select = (row: number) => () => void;

/** Plots that share their cursor, their mark and their zoom. */
export class Plots {
  marked: number | null = null;
  private readonly times: number[];
  private readonly charts: uPlot[] = [];
  private readonly zoom: Zoom;
  private undoClick = () => {};

  constructor(
    private readonly rows: Row[],
    private readonly select: Select,
  ) {
    this.times = rows.map((row) => row.timeS);
    this.zoom = new Zoom(this.charts, this.times, () => this.times[this.marked ?? -1]);
    const plots = plotsOf(rows);
    for (const plot of plots) this.charts.push(this.addChart(plot, plot === plots.at(-1)));
    byId("plots").addEventListener("keydown", (event) => {
      if (event.key === "Enter") select(this.charts[0].valToIdx(this.zoom.middleS()));
    });
  }

  mark(row: number | null): void {
    this.marked = row;
    if (row !== null) this.zoom.reveal(this.times[row]);
    for (const chart of this.charts) chart.redraw(false);
  }

  private paintMark(chart: uPlot): void {
    if (this.marked === null) return;
    const { left, top, width, height } = chart.bbox;
    const x = chart.valToPos(this.times[this.marked], "x", true);
    chart.ctx.fillStyle = "#fff";
    if (x >= left && x <= left + width) chart.ctx.fillRect(x - 1, top, 2, height);
  }

  private addChart(plot: Plot, last: boolean): uPlot {
    const { rows, times } = this;
    const strip = plot.unit === null;
    const figure = add(byId("plots"), "figure", "", strip ? "strip" : "");
    figure.id = `plot-${plot.id}`;
    const caption = add(figure, "figcaption", strip ? plot.title : `${plot.title} (${plot.unit})`);
    if (plot.lines.length > 1) for (const line of plot.lines) addKey(caption, line.name ?? "", line.colour);
    if (strip && rows.some((row) => row.gapFollows)) addKey(caption, "gap", GAP_COLOUR);
    const readout = add(caption, "output");
    const holder = add(figure, "div");
    holder.style.flexBasis = `${strip ? STRIP_HEIGHT : last ? TIME_AXIS_HEIGHT : 0}px`;

    const columns = plot.lines.map(({ value }) => rows.map(value).map((y) => (Number.isFinite(y) ? y : null)));
    const showValue = (chart: uPlot) => {
      const i = chart.cursor.idx ?? this.marked;
      if (i === null) readout.value = "";
      else if (strip) readout.value = `${rows[i].status} at ${seconds(times[i])}`;
      else readout.value = columns.map((column) => (column[i] === null ? "–" : number(column[i]))).join(" / ");
    };
    const options: uPlot.Options = {
      width: 300,
      height: 80,
      padding: strip ? [0, 12, 0, 0] : [6, 12, last ? 0 : 6, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, sync: { key: "time" }, drag: { dist: 5 } },
      scales: { x: { time: false }, y: { range: (_chart, _min, max) => [0, 1.05 * max || 1] } },
      axes: [
        { ...AXIS, size: last ? TIME_AXIS_HEIGHT : 0, values: (_, ticks) => ticks.map((t) => (last ? `${t} s` : "")) },
        { ...AXIS, size: 52, space: 22, values: (_, ticks) => ticks.map((y) => (strip ? "" : number(y))) },
      ],
      series: [
        {},
        ...plot.lines.map(({ colour }) => ({
          stroke: colour,
          fill: `${colour}1c`,
          width: 1.25,
          gaps: (chart: uPlot) => gapsOf(chart, rows),
          points: { show: rows.length === 1 },
          ...(strip && { paths: () => null }),
        })),
      ],
      hooks: {
        draw: [
          (chart) => (strip ? paintStatuses(chart, rows) : paintGaps(chart, rows, `${GAP_COLOUR}22`)),
          (chart) => this.paintMark(chart),
          showValue,
        ],
        setScale: [() => this.zoom.showRange()],
        setCursor: [showValue],
      },
    };
    const chart = new uPlot(options, [times, ...columns], holder);
    // uPlot keeps back the click that ends a drag. A double click resets the zoom, so its first click is taken back.
    chart.over.addEventListener("click", (event) => {
      if (event.detail === 2) this.undoClick();
      if (event.detail > 1) return;
      this.undoClick = this.select(chart.posToIdx(event.clientX - chart.over.getBoundingClientRect().left));
    });
    this.zoom.followFingers(chart);
    new ResizeObserver(() => chart.setSize({ width: holder.clientWidth, height: holder.clientHeight })).observe(holder);
    return chart;
  }
}
