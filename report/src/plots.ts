import uPlot from "uplot";
import { type Row, STATUSES, WORST_LAST } from "./data";
import { add, addKey, byId, number, STATUS_COLOURS, seconds, TRUTH_COLOUR } from "./look";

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
  if (errors.length > 0) plots.splice(3, 0, { id: "error", title: "Error", unit: "m", lines: errors });
  return plots;
}

/** Worse statuses are painted later, and at least two pixels wide, so that a single bad scan shows. */
function paintStatuses(chart: uPlot, rows: Row[]): void {
  const { left, top, width, height } = chart.bbox;
  const x = (i: number) => chart.valToPos(rows[Math.min(i, rows.length - 1)].timeS, "x", true);
  for (const status of WORST_LAST) {
    chart.ctx.fillStyle = status === "ok" ? OK_STRIP : STATUS_COLOURS[status];
    rows.forEach((row, i) => {
      if (row.status !== status || x(i + 1) < left || x(i) > left + width) return;
      const from = Math.floor(Math.max(x(i), left));
      chart.ctx.fillRect(from, top, Math.max(2, Math.ceil(Math.min(x(i + 1), left + width)) - from), height);
    });
  }
}

/** Plots that share their cursor and their zoom. Returns a function that marks a row in all of them. */
export function showPlots(rows: Row[], select: (row: number) => void): (row: number) => void {
  const plots = plotsOf(rows);
  const times = rows.map((row) => row.timeS);
  let marked: number | null = null;

  const paintMark = (chart: uPlot) => {
    if (marked === null) return;
    const { left, top, width, height } = chart.bbox;
    const x = chart.valToPos(times[marked], "x", true);
    chart.ctx.fillStyle = "#fff";
    if (x >= left && x <= left + width) chart.ctx.fillRect(x - 1, top, 2, height);
  };

  const charts = plots.map((plot) => {
    const strip = plot.unit === null;
    const last = plot === plots.at(-1);
    const figure = add(byId("plots"), "figure", "", strip ? "strip" : "");
    figure.id = `plot-${plot.id}`;
    const caption = add(figure, "figcaption", strip ? plot.title : `${plot.title} (${plot.unit})`);
    if (plot.lines.length > 1) for (const line of plot.lines) addKey(caption, line.name ?? "", line.colour);
    const readout = add(caption, "output");
    const holder = add(figure, "div");
    holder.style.flexBasis = `${strip ? STRIP_HEIGHT : last ? TIME_AXIS_HEIGHT : 0}px`;

    const columns = plot.lines.map(({ value }) => rows.map(value).map((y) => (Number.isFinite(y) ? y : null)));
    const showValue = (chart: uPlot) => {
      const i = chart.cursor.idx ?? marked;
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
        { ...AXIS, size: 48, space: 22, values: (_, ticks) => ticks.map((y) => (strip ? "" : number(y))) },
      ],
      series: [
        {},
        ...plot.lines.map(({ colour }) => ({
          stroke: colour,
          fill: `${colour}1c`,
          width: 1.25,
          points: { show: rows.length === 1 },
          ...(strip && { paths: () => null }),
        })),
      ],
      hooks: {
        draw: [(chart) => strip && paintStatuses(chart, rows), paintMark, showValue],
        setCursor: [showValue],
      },
    };
    const chart = new uPlot(options, [times, ...columns], holder);
    // uPlot keeps back the click that ends a drag.
    chart.over.addEventListener("click", (event) => {
      select(chart.posToIdx(event.clientX - chart.over.getBoundingClientRect().left));
    });
    new ResizeObserver(() => chart.setSize({ width: holder.clientWidth, height: holder.clientHeight })).observe(holder);
    return chart;
  });

  return (row) => {
    marked = row;
    for (const chart of charts) chart.redraw(false);
  };
}
