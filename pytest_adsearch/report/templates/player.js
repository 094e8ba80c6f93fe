// One clock for a finding's top views and plots.

const numbersOf = (text) => text.split(" ").map(Number);
const rescale = (value, low, high, start, end) => start + ((value - low) / (high - low)) * (end - start);

function svgElement(parent, name, attributes) {
  const element = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return parent.appendChild(element);
}

// Returns a function that moves the plot's cursor to a time, and shows the signal's value there.
function addCursor(plot, seek) {
  const [first, last, left, right] = numbersOf(plot.dataset.time);
  const box = plot.viewBox.baseVal;
  const signal = plot.querySelector(".signal");
  const line = svgElement(plot, "line", { class: "cursor", y1: signal ? 42 : 24, y2: box.height - 22 });
  const scrub = (event) => {
    const bounds = plot.getBoundingClientRect();
    const across = ((event.clientX - bounds.left) / bounds.width) * box.width;
    if (event.buttons === 1) seek(rescale(across, left, right, first, last));
  };
  plot.addEventListener("pointerdown", scrub);
  plot.addEventListener("pointermove", scrub);
  const read = signal ? addReading(plot, signal) : () => {};
  return (time) => {
    const across = rescale(time, first, last, left, right);
    line.setAttribute("x1", across);
    line.setAttribute("x2", across);
    read(across);
  };
}

function addReading(plot, signal) {
  const [low, high, bottom, top] = numbersOf(plot.dataset.values);
  const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(high - low)), 0), 20);
  const strokes = signal.getAttribute("d").split("M").slice(1).map(numbersOf);
  const text = svgElement(plot, "text", { class: "reading solid c0 end halo", x: plot.viewBox.baseVal.width - 10, y: 35 });
  return (across) => {
    const stroke = strokes.find((each) => each[0] - 0.01 <= across && across <= each.at(-2) + 0.01);
    text.textContent = "";
    if (!stroke) return;
    let at = 0;
    while (at + 2 < stroke.length && stroke[at + 2] <= across + 0.01) at += 2;
    const [x0, y0, x1, y1] = stroke.slice(at, at + 4);
    const down = x1 === undefined ? y0 : rescale(Math.max(across, x0), x0, x1, y0, y1);
    const value = Number(rescale(down, bottom, top, low, high).toFixed(decimals)).toFixed(decimals);
    text.textContent = down <= top || down >= bottom ? "off the scale" : `${value} ${plot.dataset.unit}`;
  };
}

function startPlayer(article) {
  const player = article.querySelector(".player");
  if (!player) return;
  const { start, end, still, speed, step } = Object.fromEntries(
    Object.entries(player.dataset).map(([key, value]) => [key, Number(value)]),
  );
  const [button, slider, clock] = player.children;
  const views = [...article.querySelectorAll("svg[data-film]")];
  let time = still;
  let frame = null;
  let untouched = true;

  const cursors = [...article.querySelectorAll("svg[data-time]")].map((plot) => addCursor(plot, seek));
  function show(wanted) {
    time = Math.min(Math.max(wanted, start), end);
    slider.value = time;
    clock.textContent = `${time.toFixed(step && step < 0.01 ? 3 : 2)} s`;
    slider.setAttribute("aria-valuetext", clock.textContent);
    for (const view of views) {
      view.pauseAnimations();
      view.setCurrentTime((time - start) / speed);
    }
    for (const cursor of cursors) cursor(time);
  }
  function pause() {
    cancelAnimationFrame(frame);
    frame = null;
    button.textContent = "Play";
  }
  function seek(wanted) {
    untouched = false;
    pause();
    show(wanted);
  }
  function play() {
    const [from, since] = [untouched || time >= end ? start : time, performance.now()];
    untouched = false;
    button.textContent = "Pause";
    (function advance() {
      show(from + ((performance.now() - since) / 1000) * speed);
      if (time >= end || article.hidden) pause();
      else frame = requestAnimationFrame(advance);
    })();
  }

  button.addEventListener("click", () => (frame === null ? play() : pause()));
  slider.addEventListener("input", () => seek(Number(slider.value)));
  slider.addEventListener("keydown", (event) => {
    const steps = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (steps) seek(time + steps * (step || (end - start) / 100));
    else if (event.key === " ") button.click();
    else return;
    event.preventDefault();
  });
  for (const link of article.querySelectorAll("[data-seek]")) {
    link.addEventListener("click", () => seek(Number(link.dataset.seek)));
  }
  show(still);
  // The drawings' own clocks start once the page has loaded.
  addEventListener("load", () => show(time));
}
