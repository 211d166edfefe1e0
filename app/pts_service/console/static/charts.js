// Draws each element with a `data-chart`, as console/charts.py describes it.
const css = (name) => getComputedStyle(document.body).getPropertyValue(name);
const dots = (colour, size) => ({ stroke: colour, width: 0, points: { show: true, size, fill: colour } });
const dashed = (colour) => ({ stroke: colour, dash: [4, 4], points: { show: false } });
const STYLES = {
  line: () => ({ stroke: css("--accent"), width: 2 }),
  other: () => ({ stroke: css("--edge"), width: 1.5 }),
  warning: () => dots(css("--danger"), 8),
  low: () => dashed(css("--edge")),
  high: () => dashed(css("--edge")),
  mean: () => dots(css("--muted"), 6),
  order: () => dots(css("--order"), 11),
};

// The range of demand to come, as a bar for each period.
function drawRanges(plot, lines) {
  const [low, high] = ["low", "high"].map((kind) => lines.find((line) => line.kind === kind));
  const width = 12 * devicePixelRatio;
  plot.ctx.fillStyle = css("--range");
  low?.values.forEach((value, at) => {
    if (value === null) return;
    const [top, bottom] = [high.values[at], value].map((y) => plot.valToPos(y, "y", true));
    plot.ctx.fillRect(plot.valToPos(at, "x", true) - width / 2, top, width, bottom - top);
  });
}

for (const element of document.querySelectorAll("[data-chart]")) {
  const { periods, lines } = JSON.parse(element.dataset.chart);
  const size = () => ({ width: element.clientWidth, height: Number(element.dataset.height) });
  const axis = { stroke: css("--muted"), grid: { stroke: css("--line"), width: 1 }, ticks: { show: false } };
  const period = (at) => periods[at] ?? "";
  const plot = new uPlot(
    {
      ...size(),
      scales: {
        x: { time: false, range: [-0.5, periods.length - 0.5 + periods.length / 60] },
        y: { range: (_, low, high) => uPlot.rangeNum(Math.min(low, 0), Math.max(high, 0), 0.1, true) },
      },
      cursor: { drag: { x: false, y: false }, y: false },
      axes: [
        { ...axis, size: 28, space: 100, incrs: [1, 2, 4, 7, 14, 28, 56, 112, 364], values: (_, all) => all.map(period) },
        { ...axis, size: 62 },
      ],
      series: [
        { label: "Period", value: (_, at) => period(at) },
        ...lines.map(({ label, kind }) => ({ label, ...STYLES[kind]() })),
      ],
      hooks: { drawAxes: [(own) => drawRanges(own, lines)] },
    },
    [periods.map((_, at) => at), ...lines.map((line) => line.values)],
    element,
  );
  new ResizeObserver(() => plot.setSize(size())).observe(element);
}
