// The search space with its regions, the Pareto front, and the cross-table.

// Returns the stretches of an axis that a region covers, in pixels.
function covered(axis, region) {
  const condition = region.find((each) => each.name === axis.column.name);
  if (!condition) return [[axis.start, axis.end]];
  if (!condition.choices) return [[axis.at(condition.low ?? -Infinity), axis.at(condition.high ?? Infinity)]];
  const codes = condition.choices.map((choice) => axis.column.choices.indexOf(choice));
  return codes.map((code) => [axis.at(code - 0.45), axis.at(code + 0.45)]);
}

function drawRegion({ pen, colour, x, y }, region, number) {
  pen.strokeStyle = pen.fillStyle = colour("ink");
  pen.lineWidth = 1.5;
  pen.textAlign = "left";
  for (const [left, right] of covered(x, region)) {
    for (const [bottom, top] of covered(y, region)) {
      pen.globalAlpha = 0.06;
      pen.fillRect(left, top, right - left, bottom - top);
      pen.globalAlpha = 1;
      pen.strokeRect(left, top, right - left, bottom - top);
      pen.fillRect(left, top, 15, 16);
      pen.fillStyle = colour("paper");
      pen.fillText(number, left + 4, top + 12);
      pen.fillStyle = colour("ink");
    }
  }
}

// Returns the points that no other beats in both columns, in order along the first.
function paretoFront(first, second) {
  const cost = (column, point) => (column.maximize ? -1 : 1) * column.values[point];
  const points = [...first.values.keys()].filter((point) => !Number.isNaN(first.values[point]));
  points.sort((one, other) => cost(first, one) - cost(first, other) || cost(second, one) - cost(second, other));
  const front = [];
  for (const point of points) {
    if (!front.length || cost(second, point) < cost(second, front.at(-1))) front.push(point);
  }
  return front;
}

function drawFront({ pen, colour, x, y }) {
  const front = paretoFront(x.column, y.column);
  pen.strokeStyle = colour("ink");
  pen.lineWidth = 1.3;
  pen.beginPath();
  front.forEach((point, place) => {
    if (place) pen.lineTo(x.of(point), y.of(front[place - 1]));
    pen.lineTo(x.of(point), y.of(point));
  });
  pen.stroke();
  for (const point of front) {
    pen.beginPath();
    pen.arc(x.of(point), y.of(point), 5.5, 0, 2 * Math.PI);
    pen.stroke();
  }
  pen.canvas.setAttribute("aria-label", `Simulations on the Pareto front: ${front.length}`);
}

function startCrossTable(card, tally) {
  const menus = [...card.querySelectorAll("select")];
  const rows = card.querySelector("table").rows;
  function fill() {
    const [first, second] = menus.map((menu) => menu.value);
    ["held", "violated"].forEach((word, row) => {
      rows[0].cells[row + 1].textContent = `${second} ${word}`;
      rows[row + 1].cells[0].textContent = `${first} ${word}`;
      for (const column of [0, 1]) {
        const fits = ([pattern]) => +pattern.includes(first) === row && +pattern.includes(second) === column;
        const count = tally.filter(fits).reduce((sum, [, each]) => sum + each, 0);
        rows[row + 1].cells[column + 1].textContent = count.toLocaleString("en");
      }
    });
  }
  card.addEventListener("change", fill);
  fill();
}

function startExplorer(test) {
  const { section, data } = test;
  const [space, front, cross] = [".space", ".front", ".cross"].map((name) => section.querySelector(name));
  if (cross) startCrossTable(cross, data.tally);
  if (!data.cloud) return;
  test.patterns = unpack(data.cloud.pattern);
  test.simulations = unpack(data.cloud.simulation);
  if (front) startScatter(front, test, data.cloud.measures, data.measures, drawFront);
  if (space) {
    const boxes = [...space.querySelectorAll(".regions input")];
    startScatter(space, test, data.cloud.variables, data.axes, (frame) => {
      boxes.forEach((box, place) => box.checked && drawRegion(frame, data.regions[place], place + 1));
    });
  }
}
