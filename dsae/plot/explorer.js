// Shows the stored spectra of the pixel that was clicked. Text from files only ever goes through textContent or a canvas.
const data = JSON.parse(document.getElementById("data").textContent);
const [rows, columns] = data.shape;
const slider = document.getElementById("slider");
const bytes = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
const traces = data.traces.map((trace, i) => ({
  ...trace,
  levels: bytes(trace.levels),
  limits: new Float32Array(bytes(trace.limits).buffer),
  colour: i === 0 && data.traces.length > 1 ? "#555" : "#0072b2",
  canvas: document.getElementById("plots").appendChild(document.createElement("canvas")),
}));
const highest = Math.max(...traces.map((trace) => trace.axis.at(-1)));
const lowest = Math.min(...traces.map((trace) => trace.axis[0]));

function storedNear(row, column) {
  const nearest = (place, count) => Math.min(count - 1, Math.round(place / data.step));
  if (data.listed) return nearest(row, data.stored[0]);
  return nearest(row, data.stored[0]) * data.stored[1] + nearest(column, data.stored[1]);
}

function placeOf(index) {
  return [Math.floor(index / data.stored[1]) * data.step, (index % data.stored[1]) * data.step];
}

// These two take and give shares of a map's width and height. A list's spectrum without material has no point.
function pointOf(index) {
  if (data.listed) return data.points[index];
  const [row, column] = placeOf(index);
  return [(column + 0.5) / columns, ((data.flipped ? rows - 1 - row : row) + 0.5) / rows];
}

function storedAt(x, y) {
  if (data.listed) {
    const distances = data.points.map((point) => (point ? Math.hypot(point[0] - x, point[1] - y) : Infinity));
    return distances.indexOf(Math.min(...distances));
  }
  const cell = (share, count) => Math.max(0, Math.min(count - 1, Math.floor(share * count)));
  return storedNear(data.flipped ? rows - 1 - cell(y, rows) : cell(y, rows), cell(x, columns));
}

function ticks(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => (high - low) / size <= count);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(6));
}

function draw(trace, index) {
  const { canvas, axis } = trace;
  const [width, height] = [canvas.clientWidth, Math.max(130, Math.min(280, (innerHeight - 190) / traces.length))];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "13px system-ui, sans-serif";
  pen.fillText(`${trace.title}: absorbance`, 52, 14);
  const [low, high] = trace.limits.slice(2 * index, 2 * index + 2);
  if (!(high > low)) return pen.fillText("No spectrum here", 52, height / 2);

  const x = (wavenumber) => 52 + ((highest - wavenumber) / (highest - lowest)) * (width - 66);
  const y = (value) => height - 40 - ((value - low) / (high - low)) * (height - 64);
  pen.strokeStyle = "#e4e4e4";
  pen.textAlign = "right";
  for (const value of ticks(low, high, 5)) {
    pen.strokeRect(52, y(value), width - 66, 0);
    pen.fillText(value, 46, y(value) + 4);
  }
  pen.textAlign = "center";
  for (const wavenumber of ticks(lowest, highest, 8)) {
    pen.strokeRect(x(wavenumber), 24, 0, height - 64);
    pen.fillText(wavenumber, x(wavenumber), height - 24);
  }
  pen.fillText("Wavenumber (cm⁻¹)", x((lowest + highest) / 2), height - 7);
  pen.strokeStyle = trace.colour;
  pen.lineWidth = 1.3;
  pen.beginPath();
  axis.forEach((wavenumber, i) => {
    const level = trace.levels[index * axis.length + i];
    const afterGap = trace.levels[index * axis.length + i - 1] === 255;
    if (level < 255) pen[afterGap ? "moveTo" : "lineTo"](x(wavenumber), y(low + (level / 254) * (high - low)));
  });
  pen.stroke();
}

function show(index) {
  const [row, column] = placeOf(index);
  const where = data.listed
    ? `Spectrum ${index * data.step * data.mapStep}`
    : `Row ${row * data.mapStep}, column ${column * data.mapStep}`;
  const facts = Object.entries(data.facts).filter(([, values]) => values[index]);
  document.getElementById("pixel").textContent = [where, ...facts.map(([name, values]) => `${name}: ${values[index]}`)].join(" · ");
  const point = pointOf(index);
  for (const marker of document.querySelectorAll(".marker")) {
    marker.hidden = !point;
    if (point) [marker.style.left, marker.style.top] = point.map((share) => `${100 * share}%`);
  }
  slider.value = index;
  traces.forEach((trace) => draw(trace, index));
}

for (const frame of document.querySelectorAll(".clickable")) {
  frame.addEventListener("click", (event) => {
    const box = frame.getBoundingClientRect();
    show(storedAt((event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height));
  });
}
slider.max = data.stored.reduce((a, b) => a * b) - 1;
slider.addEventListener("input", () => show(+slider.value));
addEventListener("resize", () => show(+slider.value));
show(storedNear(...data.first));
