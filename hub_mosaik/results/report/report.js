// Draws the charts that charts.py describes, for the chosen run, hub and time range.
// Times are milliseconds of the scenario's local clock, handled as if they were UTC.
"use strict";

const HOUR = 3600e3, DAY = 24 * HOUR, MONDAY = 4 * DAY;
const SPANS = [HOUR / 4, HOUR, DAY, 7 * DAY, 28 * DAY];
const MOST_POINTS = 800, MOST_BARS = 40, MISSING = 65535;
const SYMBOLS = ["circle", "diamond-open", "square-open", "cross-thin-open", "x-thin-open"];
const byId = (id) => document.getElementById(id);
const state = { runs: [], run: null, from: 0, to: 0, plots: [] };

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

async function readRuns() {
  const stream = new Blob([bytesOf(byId("data").textContent)]).stream();
  const runs = await new Response(stream.pipeThrough(new DecompressionStream("gzip"))).json();
  for (const run of runs) {
    let seconds = 0;
    run.edges = run.edges.map((more) => 1000 * (seconds += more));
  }
  return runs;
}

function valuesOf(series) {
  series.values ??= Float64Array.from(new Uint16Array(bytesOf(series.codes).buffer), (code) =>
    code === MISSING ? NaN : (series.offset + code) / 10 ** -series.exponent);
  return series.values;
}

// The run's points in the time range, in groups that are few enough to tell apart.
function groupsOf(run) {
  const own = 1000 * run.span_s, range = state.to - state.from;
  const span = [own, ...SPANS.filter((span) => span > own)].find((span) => range / span <= MOST_POINTS)
    ?? Math.max(own, SPANS.at(-1));
  const groups = [];
  for (let i = 0; i + 1 < run.edges.length; i++) {
    if (run.edges[i + 1] < state.from - span || run.edges[i] > state.to + span) continue;
    const key = span === own ? i : Math.floor((run.edges[i] - MONDAY) / span);
    if (groups.at(-1)?.key >= key) groups.at(-1).end = i + 1;
    else groups.push({ key, start: i, end: i + 1 });
  }
  return { span, groups };
}

const REDUCE = {
  mean: (values) => values.reduce((sum, value) => sum + value) / values.length,
  min: (values) => values.reduce((a, b) => Math.min(a, b)),
  max: (values) => values.reduce((a, b) => Math.max(a, b)),
  last: (values) => values.at(-1),
};

function traceOf(line, groups, per) {
  const { edges, series, step_s } = line.run, values = valuesOf(series[line.series]);
  const y = groups.map(({ start, end }) => {
    const known = values.subarray(start, end).filter(Number.isFinite);
    return known.length ? REDUCE[line.over_time](known) / per : null;
  });
  const x = groups.map(({ start, end }) => {
    if (line.style !== "state") return edges[start];
    return line.over_time === "last" ? edges[end] : (edges[start] + 1000 * step_s + edges[end]) / 2;
  });
  if (line.style !== "state" && groups.length) {
    x.push(edges[groups.at(-1).end]);
    y.push(y.at(-1));
  }
  return { ...structuredClone(line.look), x: x.map(stamp), y };
}

const stamp = (time) => new Date(time).toISOString().slice(0, 19);
const day = (time) => stamp(time).slice(0, 10);

function parse(text) {
  const [date, clock = "00:00"] = text.split(/[ T]/);
  return Date.parse(`${date}T${clock.length === 2 ? `${clock}:00` : clock}Z`);
}

function draw(plot) {
  const { chart, node, hidden } = plot;
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: chart.timed ? false : "autosize",
    modeBarButtons: [chart.timed || chart.topic === "flows" ? ["toImage"] : ["toImage", "autoScale2d"]],
  };
  const layout = structuredClone(chart.layout);
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false; // a finger must scroll the page
  if (!chart.lines) return Plotly.react(node, structuredClone(chart.data), layout, config);
  const lines = chart.lines.filter((line) => !hidden.has(line.label));
  if (!chart.timed) {
    const traces = lines.map(({ look }) => ({ ...structuredClone(look), y: look.y.map((y) => y / chart.per) }));
    return Plotly.react(node, traces, layout, config);
  }
  layout.xaxis.range = [stamp(state.from), stamp(state.to)];
  const groups = new Map([...new Set(lines.map((line) => line.run))].map((run) => [run, groupsOf(run).groups]));
  return Plotly.react(node, lines.map((line) => traceOf(line, groups.get(line.run), chart.per)), layout, config);
}

function legendOf(plot) {
  const lines = new Map((plot.chart.lines ?? []).filter((line) => line.label).map((line) => [line.label, line]));
  return [...lines].map(([label, line]) => {
    const swatch = element("i", { className: line.style });
    swatch.style.color = line.look.line.color;
    const button = element("button", { ariaPressed: "true" }, swatch, label);
    button.onclick = () => {
      if (!plot.hidden.delete(label)) plot.hidden.add(label);
      button.ariaPressed = String(!plot.hidden.has(label));
      draw(plot);
    };
    return button;
  });
}

function addPlot(chart) {
  const plot = { chart, node: element("div", { className: "plot" }), hidden: new Set() };
  plot.node.style.height = `${chart.layout.height}px`;
  const caption = element("figcaption");
  if (chart.title) caption.append(element("h3", {}, `${chart.title} `, element("span", {}, chart.unit ?? "")));
  if (chart.caption) caption.append(element("p", {}, chart.caption));
  caption.append(...legendOf(plot));
  const holder = chart.lines ? plot.node : element("div", { className: "scroll" }, plot.node);
  byId(chart.topic).append(element("figure", { className: chart.lines ? "" : "still" }, caption, holder));
  if (chart.topic === "households") holder.after(tableOf(chart));
  return plot;
}

// The charts that several runs have, each with one line a run. Money is compared only in one currency.
function overlaid() {
  const several = state.runs.length > 1, charts = new Map();
  for (const run of state.runs) {
    for (const own of run.overlaid) {
      if (own.unit === run.currency && run.currency !== state.run.currency) continue;
      const key = `${own.topic} ${own.title}`;
      if (!charts.has(key)) charts.set(key, { ...own, layout: structuredClone(own.layout), lines: [] });
      const chart = charts.get(key), [line] = own.lines;
      if (own.per > chart.per) Object.assign(chart, { per: own.per, unit: own.unit });
      own.layout.shapes?.forEach((limit, at) => {
        if (chart.layout.shapes.some(({ y0 }) => y0 === limit.y0)) return;
        chart.layout.shapes.push(limit);
        chart.layout.annotations.push(own.layout.annotations[at]);
      });
      delete chart.layout.yaxis.range;
      const look = { ...line.look, name: run.label, line: { ...line.look.line, color: run.colour } };
      if (look.type === "bar") {
        look.marker = { color: run.colour };
        const marker = { color: run.colour, size: 7, symbol: SYMBOLS[run.index % SYMBOLS.length] };
        const crowded = several && look.x.length * state.runs.length > MOST_BARS;
        if (crowded) Object.assign(look, { type: "scatter", mode: "markers", marker });
      }
      chart.lines.push({ ...line, look, run, label: several ? run.name : "" });
    }
  }
  return [...charts.values()].filter((chart) => chart.topic !== "compare" || chart.lines.length > 1);
}

function tableOf({ lines, unit }) {
  const money = (value) => value?.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 }) ?? "–";
  const costs = lines.map(({ run, look }) => new Map(run.billed.map(([hub], at) => [hub, look.y[at]])));
  const devices = new Map(lines.flatMap(({ run }) => run.billed));
  const row = (name, cells, last, tag = "td") => element("tr", {}, element("th", { scope: "row" }, name),
    ...cells.map((cell) => element(tag, {}, cell)), element(tag, { className: "words" }, last));
  const rows = [...devices].map(([hub, own]) => row(hub, costs.map((cost) => money(cost.get(hub))), own));
  const head = row("", lines.map(({ label }) => (label ? `${label}, ${unit}` : unit)), "Devices", "th");
  return element("details", {}, element("summary", {}, `All ${devices.size} as a table`),
    element("div", { className: "scroll" }, element("table", {}, head, ...rows)));
}

function showCharts() {
  const { run } = state, view = run.views[byId("hub").selectedIndex];
  for (const { node } of state.plots) {
    Plotly.purge(node);
    node.closest("figure").remove();
  }
  const own = [...view.charts, ...run.shared].map((chart) =>
    ({ ...chart, lines: chart.lines?.map((line) => ({ ...line, run })) }));
  state.plots = [...overlaid(), ...own].map(addPlot);
  for (const section of document.querySelectorAll("main section")) section.hidden = !section.querySelector("figure");
  const which = state.runs.length > 1 ? run.name : "", whose = view.hub ?? (run.hubs > 1 ? "all hubs" : "");
  for (const label of document.querySelectorAll("main .which")) label.textContent = which;
  for (const label of document.querySelectorAll("main .whose")) label.textContent = [which, whose].filter(Boolean).join(", ");
  for (const plot of state.plots) {
    draw(plot);
    if (!plot.chart.timed) continue;
    plot.node.on("plotly_relayout", (change) => {
      if (change["xaxis.range[0]"] || change["xaxis.range[1]"]) setRange(...plot.node.layout.xaxis.range.map(parse));
    });
    plot.node.on("plotly_doubleclick", () => setRange(-Infinity, Infinity));
  }
}

function chooseRun(run, hub) {
  state.run = run;
  byId("run").selectedIndex = state.runs.indexOf(run);
  const options = run.views.map((view) => new Option(view.hub ?? "All hubs"));
  const more = run.hubs - options.length + 1;
  if (more && options.length > 1) options.push(element("option", { disabled: true }, `${more} more: see --hub`));
  byId("hub").replaceChildren(...options);
  byId("hub").selectedIndex = Math.max(0, run.views.findIndex((view) => view.hub === hub));
  byId("hub").hidden = options.length < 2;
  fitRange(state.from, state.to);
  showCharts();
}

// Keeps the range's length where the run allows, and moves it inside the run.
function fitRange(from, to) {
  const first = state.run.edges[0], last = state.run.edges.at(-1), step = 1000 * state.run.step_s;
  const length = Math.min(Math.max(to - from, step), Math.max(last - first, step));
  state.from = Math.max(first, Math.min(from, last - length));
  state.to = state.from + length;
  Object.assign(byId("from"), { min: day(first), max: day(last - 1), value: day(state.from) });
  Object.assign(byId("to"), { min: day(first), max: day(last - 1), value: day(state.to - 1) });
  const [earlier, later] = document.querySelectorAll("[data-move]");
  [earlier.disabled, later.disabled] = [state.from <= first, state.to >= last];
  for (const button of document.querySelectorAll("[data-days]:not([data-days=Infinity])")) {
    button.hidden = button.dataset.days * DAY >= last - first;
  }
  const { span } = groupsOf(state.run);
  const words = span >= DAY ? `${span / DAY} d` : span >= HOUR ? `${span / HOUR} h` : `${span / 60e3} min`;
  byId("note").textContent = span > step ? `One point for ${words}` : "";
}

function setRange(from, to) {
  fitRange(from, to);
  state.plots.filter((plot) => plot.chart.timed).forEach(draw);
}

function listen() {
  const midnight = (time) => Math.floor(time / DAY) * DAY;
  const hub = () => state.run.views[byId("hub").selectedIndex].hub;
  byId("run").onchange = () => chooseRun(state.runs[byId("run").selectedIndex], hub());
  byId("hub").onchange = showCharts;
  byId("from").onchange = byId("to").onchange = ({ target }) => {
    if (!byId("from").value || !byId("to").value || !target.validity.valid) return; // still being typed
    const from = byId("from").valueAsNumber, to = byId("to").valueAsNumber + DAY;
    if (from < to) setRange(Math.max(from, state.run.edges[0]), Math.min(to, state.run.edges.at(-1)));
    else setRange(target.valueAsNumber, target.valueAsNumber + DAY);
  };
  document.onclick = ({ target: { dataset } }) => {
    if (dataset?.days) {
      setRange(midnight(state.from), midnight(state.from) + dataset.days * DAY);
    } else if (dataset?.move) {
      const shift = dataset.move * (state.to - state.from);
      setRange(state.from + shift, state.to + shift);
    } else if (dataset?.time) {
      state.from = midnight(parse(dataset.time.slice(0, 16)));
      state.to = state.from + Math.max(DAY, 12e3 * state.run.step_s);
      chooseRun(state.runs.find((run) => run.index === Number(dataset.run)), dataset.hub);
      const section = { grid: "grid", gas: "gas", heat_network: "heat_network", borehole: "boreholes" }[dataset.hub];
      (section && !byId(section).hidden ? byId(section) : byId("dispatch")).scrollIntoView();
    }
  };
}

readRuns().then((runs) => {
  if (runs.length) {
    Object.assign(state, { runs, from: -Infinity, to: Infinity });
    document.querySelector("main").hidden = false;
    byId("run").append(...runs.map((run) => new Option(run.name)));
    byId("run").hidden = runs.length < 2;
    listen();
    chooseRun(runs[0], null);
  }
  document.body.dataset.ready = "true";
});
