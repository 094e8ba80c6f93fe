// A scatter plot on a canvas: as elements, 20,000 points would be slow.

const MARGIN = { left: 66, right: 12, top: 8, bottom: 40 };
const rounded = (value, digits = 4) => String(Number(value.toPrecision(digits)));

function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function extent(column) {
  if (column.choices) return [-0.5, column.choices.length - 0.5];
  let [low, high] = [column.low, column.high];
  if (low === undefined) {
    const sorted = column.values.filter(Number.isFinite).sort();
    const quantile = (share) => sorted[Math.floor(share * (sorted.length - 1))] ?? 0;
    // A few huge margins would flatten the rest, so they are drawn at the edge.
    const reach = 6 * (quantile(0.9) - quantile(0));
    [low, high] = [quantile(0), column.margin && reach ? Math.min(quantile(1), quantile(0) + reach) : quantile(1)];
  }
  const pad = (high - low) * 0.03 || Math.abs(high) / 2 || 1;
  return [low - pad, high + pad];
}

function makeAxis(column, start, end) {
  const [low, high] = extent(column);
  const at = (value) => rescale(Math.min(Math.max(value, low), high), low, high, start, end);
  const room = Math.max(2, Math.abs(end - start) / (start < end ? 60 : 36));
  let ticks = column.choices?.map((name, code) => [code, name]).filter((_, code, all) => code % Math.ceil(all.length / room / 1.5) === 0);
  if (!ticks) {
    const power = 10 ** Math.floor(Math.log10((high - low) / room));
    const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= (high - low) / room) ?? 10 * power;
    const first = Math.ceil(low / step);
    const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, place) => (first + place) * step);
    ticks = values.map((value) => [value, rounded(value, 10)]);
  }
  // Points with the same choice are spread out, each always by the same amount.
  const spread = (point) => (column.choices ? (((point * (start < end ? 0.7548777 : 0.5698403)) % 1) - 0.5) * 0.7 : 0);
  return { column, start, end, at, ticks, of: (point) => at(column.values[point] + spread(point)) };
}

// Clears the canvas, draws the axes, and returns what is needed to draw on it.
function drawFrame(canvas, across, up) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  const colour = (name) => style.getPropertyValue(`--${name}`);
  const x = makeAxis(across, MARGIN.left, width - MARGIN.right);
  const y = makeAxis(up, height - MARGIN.bottom, MARGIN.top);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  for (const axis of [x, y]) {
    for (const [value, text] of axis.ticks) {
      const at = axis.at(value);
      pen.fillStyle = colour(value === 0 && axis.column.margin ? "faint" : "rule");
      if (axis === x) pen.fillRect(at, y.end, 1, y.start - y.end);
      else pen.fillRect(x.start, at, x.end - x.start, 1);
      pen.fillStyle = colour("faint");
      pen.textAlign = axis === x ? "center" : "right";
      const shown = text.length > 12 ? `${text.slice(0, 11)}…` : text;
      if (axis === x) pen.fillText(shown, at, y.start + 16);
      else pen.fillText(shown, x.start - 6, at + 4, MARGIN.left - 22);
    }
  }
  const title = (column) => `${column.margin ? "margin of " : ""}${column.name}${column.unit ? ` (${column.unit})` : ""}`;
  pen.fillStyle = colour("ink");
  pen.textAlign = "center";
  pen.fillText(title(across), (x.start + x.end) / 2, height - 5);
  pen.rotate(-Math.PI / 2);
  pen.fillText(title(up), -(y.start + y.end) / 2, 12);
  pen.rotate(Math.PI / 2);
  return { pen, colour, x, y };
}

// Outcomes differ in shape as well as in colour.
function drawPoints({ pen, colour, x, y }, test) {
  const { patterns, data, chosen } = test;
  const size = patterns.length > 5000 ? 1.3 : patterns.length > 500 ? 2 : 3;
  const dot = (across, down) => {
    pen.beginPath();
    pen.arc(across, down, size, 0, 2 * Math.PI);
    pen.fill();
  };
  const square = (across, down) => pen.fillRect(across - size, down - size, 2 * size, 2 * size);
  const cross = (across, down) => pen.fillText("✕", across, down + 4);
  const diamond = (across, down) => {
    const reach = 1.6 * size + 2;
    pen.beginPath();
    for (const [right, lower] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) pen.lineTo(across + right * reach, down + lower * reach);
    pen.closePath();
    pen.fill();
    pen.stroke();
  };
  const layers = [
    [(pattern) => pattern === data.held, "c6", 0.4, dot],
    [(pattern) => pattern >= 0 && pattern !== chosen, "c1", 0.75, square],
    [(pattern) => pattern === data.erred, "ink", 1, cross],
    [(pattern) => pattern === chosen, "c0", 1, diamond],
  ];
  pen.strokeStyle = colour("paper");
  pen.lineWidth = 0.7;
  for (const [belongs, name, opacity, mark] of layers) {
    pen.fillStyle = colour(name);
    pen.globalAlpha = opacity;
    patterns.forEach((pattern, point) => belongs(pattern) && mark(x.of(point), y.of(point)));
  }
}

// Ties a card's menus and canvas together. `overlay` draws on top of the points.
function startScatter(card, test, packed, opening, overlay) {
  const canvas = card.querySelector("canvas");
  const menus = [...card.querySelectorAll("select")];
  const caption = card.querySelector(".pointed");
  const hint = caption.textContent;
  const columns = [...packed, { name: "simulation", data: test.data.cloud.simulation }];
  let frame = null;
  let stale = true;
  let visible = false;
  menus.forEach((menu, place) => (menu.value = opening[place] ?? 1));

  function refresh(wanted = visible) {
    if (!wanted || !stale || !canvas.clientWidth) return;
    stale = false;
    const pair = menus.map((menu) => columns[menu.value]);
    for (const column of pair) column.values ??= unpack(column.data);
    frame = drawFrame(canvas, ...pair);
    drawPoints(frame, test);
    overlay(frame);
  }
  function redraw() {
    stale = true;
    refresh();
  }
  function pointAt(event) {
    let [nearest, least] = [null, 10];
    for (let point = 0; frame && point < test.patterns.length; point++) {
      const distance = Math.hypot(frame.x.of(point) - event.offsetX, frame.y.of(point) - event.offsetY);
      if (distance < least) [nearest, least] = [point, distance];
    }
    return nearest;
  }
  function describe(point) {
    const pattern = test.patterns[point];
    const values = [frame.x.column, frame.y.column].map(
      ({ name, unit, choices, values }) => `${name} ${choices?.[values[point]] ?? rounded(values[point])} ${unit ?? ""}`.trim(),
    );
    const outcome = test.data.titles[pattern] ?? (pattern === test.data.held ? "held" : "error");
    return `Simulation ${test.simulations[point]}: ${values.join(", ")}: ${outcome}`;
  }

  card.addEventListener("change", redraw);
  test.section.addEventListener("choose", redraw);
  addEventListener("restyle", redraw);
  // Plots out of sight wait, so that a page of many tests opens at once.
  const drawUnseen = () => refresh(true);
  addEventListener("beforeprint", drawUnseen);
  addEventListener("load", () => (window.requestIdleCallback ?? setTimeout)(drawUnseen));
  new ResizeObserver(redraw).observe(canvas);
  new IntersectionObserver(
    (entries) => {
      visible = entries.at(-1).isIntersecting;
      refresh();
    },
    { rootMargin: "1500px" },
  ).observe(canvas);
  canvas.addEventListener("pointermove", (event) => {
    const point = pointAt(event);
    caption.textContent = point === null ? hint : describe(point);
  });
  canvas.addEventListener("click", (event) => {
    const pattern = test.patterns[pointAt(event)];
    if (pattern >= 0) test.choose(pattern);
  });
}
