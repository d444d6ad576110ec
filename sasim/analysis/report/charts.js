// Replaces a plot's picture by a chart with hover and zoom. Users' text is only ever set as text.
"use strict";
const NAMESPACE = document.querySelector("svg").namespaceURI;
const MARGIN = { left: 66, right: 12, top: 22, bottom: 38 };
const tip = document.getElementById("tip");

function add(parent, tag, attributes, text) {
  const element = parent.appendChild(document.createElementNS(NAMESPACE, tag));
  for (const name in attributes) element.setAttribute(name, attributes[name]);
  if (text !== undefined) element.textContent = text;
  return element;
}

function ticks([low, high], wanted, isLog) {
  if (isLog && high / low > 30) {
    const powers = ticks([Math.log10(low), Math.log10(high)], wanted).filter(Number.isInteger);
    return powers.map((power) => 10 ** power);
  }
  const unit = 10 ** Math.floor(Math.log10((high - low) / wanted));
  const step = [1, 2, 5, 10].map((n) => n * unit).find((n) => (high - low) / n <= wanted);
  const first = Math.ceil(low / step);
  return Array.from({ length: wanted + 1 }, (_, i) => (first + i) * step).filter((v) => v <= high);
}

function shown(value, digits) {
  const rounded = Number(value.toPrecision(digits));
  const isLong = rounded && (Math.abs(rounded) >= 1e6 || Math.abs(rounded) < 1e-4);
  return isLong ? rounded.toExponential() : String(rounded);
}

function scale([low, high], from, to, isLog) {
  const [there, back] = isLog ? [Math.log, Math.exp] : [Number, Number];
  const rate = (to - from) / (there(high) - there(low));
  const pixel = (value) => Math.max(-1e5, Math.min(1e5, from + (there(value) - there(low)) * rate));
  pixel.inverse = (place) => back(there(low) + (place - from) / rate);
  return pixel;
}

function draw(svg, panel, limits, width, height) {
  svg.replaceChildren();
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const x = scale(limits[0], left, right, panel.log[0]), y = scale(limits[1], bottom, top, panel.log[1]);
  const across = ticks(limits[0], Math.round(width / 80), panel.log[0]).map((v) => [v, shown(v, 10)]);
  for (const [value, text] of panel.ticks[0] || across) {
    add(svg, "path", { d: `M${x(value)} ${top}V${bottom}`, class: "grid" });
    add(svg, "text", { x: x(value), y: bottom + 15, "text-anchor": "middle" }, text);
  }
  const up = ticks(limits[1], 6, panel.log[1]).map((v) => [v, shown(v, 10)]);
  for (const [value, text] of panel.ticks[1] || up) {
    add(svg, "path", { d: `M${left} ${y(value)}H${right}`, class: "grid" });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, text);
  }
  const centred = { "text-anchor": "middle", class: "label" }, middle = (left + right) / 2;
  add(svg, "text", { ...centred, x: middle, y: 14 }, panel.title);
  add(svg, "text", { ...centred, x: middle, y: height - 4 }, panel.labels[0]);
  add(svg, "text", { ...centred, transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)` }, panel.labels[1]);
  const frame = { x: left, y: top, width: right - left, height: bottom - top };
  const area = add(svg, "svg", { ...frame, viewBox: Object.values(frame).join(" ") });
  for (const { kind, points, color, opacity, size, dashed } of panel.series) {
    const places = points.map(([a, b]) => `${x(a).toFixed(1)} ${y(b).toFixed(1)}`);
    const d = places.map((place, i) => (kind === "dots" ? `M${place}h0` : (i ? "L" : "M") + place)).join("");
    const stroke = { fill: "none", stroke: color, "stroke-width": kind === "dots" ? 2 * size : size };
    const style = kind === "band" ? { fill: color } : { ...stroke, "stroke-linecap": "round" };
    add(area, "path", { d, opacity, ...style, "stroke-dasharray": dashed ? "5 4" : "none" });
  }
  return { x, y, box: add(area, "rect", { class: "selection" }) };
}

function nearest(panel, { x, y }, pointer) {
  let best = { distance: 14 };
  for (const series of panel.series.filter((own) => own.kind !== "band" && own.name)) {
    series.points.forEach(([a, b], i) => {
      const distance = Math.hypot(x(a) - pointer.x, y(b) - pointer.y);
      const text = series.hover ? series.hover[i] : `${series.name}: ${shown(b, 6)} at ${shown(a, 6)}`;
      if (text && distance <= best.distance) best = { distance, text };
    });
  }
  return best.text;
}

function chart(parent, panel, columns) {
  const [width, height] = [960 / columns, columns > 1 ? 240 : 330];
  const svg = add(parent, "svg", { viewBox: `0 0 ${width} ${height}`, width: `${100 / columns}%` });
  let view = draw(svg, panel, panel.limits, width, height), anchor = null;
  const place = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  svg.onpointerdown = (event) => (anchor = event.pointerType === "touch" ? null : place(event));
  svg.onpointerleave = () => (tip.hidden = true);
  svg.ondblclick = () => (view = draw(svg, panel, panel.limits, width, height));
  svg.onpointermove = (event) => {
    const pointer = place(event), text = nearest(panel, view, pointer);
    anchor = event.buttons ? anchor : null;
    const from = anchor || pointer;
    const box = { x: Math.min(from.x, pointer.x), y: Math.min(from.y, pointer.y) };
    Object.assign(box, { width: Math.abs(from.x - pointer.x), height: Math.abs(from.y - pointer.y) });
    for (const name in box) view.box.setAttribute(name, box[name]);
    Object.assign(tip, { hidden: !text || !!anchor, textContent: text || "" });
    Object.assign(tip.style, { left: `${event.clientX + 14}px`, top: `${event.clientY + 14}px` });
  };
  svg.onpointerup = (event) => {
    const [from, to] = [anchor, place(event)];
    anchor = null;
    if (!from || Math.abs(from.x - to.x) < 6 || Math.abs(from.y - to.y) < 6) return;
    const ends = (axis) => [from, to].map((point) => view[axis].inverse(point[axis])).sort((a, b) => a - b);
    view = draw(svg, panel, [ends("x"), ends("y")], width, height);
  };
}

for (const holder of document.querySelectorAll(".chart")) {
  const { columns, panels } = JSON.parse(holder.querySelector("script").textContent);
  const legend = Object.assign(document.createElement("p"), { className: "legend" });
  const named = new Map(panels.flatMap((panel) => panel.series.map((series) => [series.name, series])));
  named.delete("");
  for (const [name, { kind, color, opacity }] of named) {
    const mark = Object.assign(document.createElement("span"), { textContent: { band: "■", line: "━", dots: "●" }[kind] });
    Object.assign(mark.style, { color, opacity: Math.max(opacity, 0.3) });
    legend.append(mark, name);
  }
  const hint = Object.assign(document.createElement("p"), { className: "legend" });
  hint.textContent = "Point at a dot to see what it is. Drag to zoom in, and double-click to zoom out.";
  holder.replaceChildren(legend);
  for (const panel of panels) chart(holder, panel, columns);
  holder.append(hint);
}
