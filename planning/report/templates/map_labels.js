// Writes the names of buses and the lengths of cables on a map, as many as fit without overlap at its present zoom.
// drawing.py gives the names in `layout.meta.names`, the most important first, and the lengths in traces of their own.
"use strict";
const MOST_LABELS = 150; // more would make zooming slow
const MOST_TRIED = 600; // labels; on a large grid, the less important would find no room anyway
const LABEL_HEIGHT = 13; // pixels, like all sizes here
const MARKER_RADIUS = 5;
const LINE_SAMPLE = 6; // a line is avoided as points that lie this far apart
const LABEL_SIDES = [[1, 1], [-1, 1], [1, -1], [-1, -1], [1, 0], [-1, 0], [0, 1], [0, -1]]; // x to the right, y up
const NAME_DISTANCES = [4, 10];
const OUTLINED_NAME_DISTANCES = [4, 10, 16]; // beside the outline of a build or a transformer, which it must clear
const LENGTH_DISTANCES = [14, 26]; // a length stands farther off, and has a leader line to its cable
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "11px system-ui, sans-serif";

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.bottom < b.top && b.bottom < a.top;
const boxAround = (x, y, dx, dy) => ({ left: x - dx, right: x + dx, bottom: y - dy, top: y + dy });

// The plotting area, in pixels from its lower left corner, and the function that takes a point there.
function viewOf(map) {
  const { width, height } = map.querySelector(".nsewdrag").getBBox();
  const [x0, x1] = map.layout.xaxis.range;
  const [y0, y1] = map.layout.yaxis.range;
  return {
    toPixels: (x, y) => [((x - x0) / (x1 - x0)) * width, ((y - y0) / (y1 - y0)) * height],
    contains: (box) => box.left >= 0 && box.right <= width && box.bottom >= 0 && box.top <= height,
    diagonal: Math.hypot(width, height),
  };
}

// The open markers, such as those of builds and transformers. No label may cover them.
function outlinesOf(map, view) {
  const boxes = [];
  for (const trace of map.data.filter((trace) => trace.marker?.symbol?.endsWith?.("-open"))) {
    const radius = trace.marker.size / 2;
    boxes.push(...trace.x.map((x, i) => boxAround(...view.toPixels(x, trace.y[i]), radius, radius)));
  }
  return boxes;
}

// What a label covers only if it has no other place: the lines in view, as small boxes.
function softObstacles(map, view) {
  const boxes = [];
  for (const trace of map.data.filter((trace) => trace.mode === "lines")) {
    const radius = trace.line.width / 3;
    for (let i = 0; i < trace.x.length; i += 3) { // two ends and a gap
      const [x0, y0] = view.toPixels(trace.x[i], trace.y[i]);
      const [x1, y1] = view.toPixels(trace.x[i + 1], trace.y[i + 1]);
      const count = Math.min(Math.hypot(x1 - x0, y1 - y0), 10 * view.diagonal) / LINE_SAMPLE;
      for (let k = 1; k < count; k++) {
        boxes.push(boxAround(x0 + ((x1 - x0) * k) / count, y0 + ((y1 - y0) * k) / count, radius, radius));
      }
    }
  }
  return boxes.filter(view.contains);
}

// The places around a point in which its label could stand, the nearest first.
function* placesFor(label, view, outlines) {
  const [x, y] = view.toPixels(label.x, label.y);
  const halfWidth = ruler.measureText(label.text).width / 2 + 2;
  const isOutlined = outlines.some((outline) => overlap(outline, boxAround(x, y, MARKER_RADIUS, MARKER_RADIUS)));
  const nameDistances = isOutlined ? OUTLINED_NAME_DISTANCES : NAME_DISTANCES;
  for (const distance of label.isLength ? LENGTH_DISTANCES : nameDistances) {
    for (const [right, up] of LABEL_SIDES) {
      const clearance = right && up ? distance : distance + 3;
      const xshift = right * (clearance + halfWidth);
      const yshift = up * (clearance + LABEL_HEIGHT / 2);
      yield { xshift, yshift, box: boxAround(x + xshift, y + yshift, halfWidth, LABEL_HEIGHT / 2) };
    }
  }
}

function placeLabels(map) {
  const { names, notes } = map.layout.meta;
  const view = viewOf(map);
  const lengths = map.data
    .filter((trace) => trace.meta === "labels")
    .flatMap((trace) => trace.text.map((text, i) => ({ x: trace.x[i], y: trace.y[i], text, font: trace.textfont })))
    .map((label) => ({ ...label, isLength: true }));
  const isInView = (label) => view.contains(boxAround(...view.toPixels(label.x, label.y), 0, 0));
  const buses = names.filter(isInView);
  const markers = buses.map((bus) => boxAround(...view.toPixels(bus.x, bus.y), MARKER_RADIUS - 1, MARKER_RADIUS - 1));
  const obstacles = softObstacles(map, view);
  const outlines = outlinesOf(map, view);

  const taken = [...outlines];
  const annotations = [];
  for (const label of [...lengths.filter(isInView), ...buses].slice(0, MOST_TRIED)) {
    const isFree = ({ box }) =>
      view.contains(box) && !taken.some((other) => overlap(box, other)) && !markers.some((other) => overlap(box, other));
    const free = [...placesFor(label, view, outlines)].filter(isFree);
    const place = free.find(({ box }) => !obstacles.some((other) => overlap(box, other))) ?? free[0];
    if (!place) continue;
    taken.push(place.box);
    const { xshift, yshift } = place;
    const offset = label.isLength
      ? { ax: xshift, ay: -yshift, arrowhead: 0, arrowwidth: 1, arrowcolor: label.font.color }
      : { xshift, yshift, showarrow: false };
    const style = { borderpad: 0, bgcolor: "rgba(255,255,255,0.7)", font: { size: 11, ...label.font } };
    annotations.push({ x: label.x, y: label.y, text: label.text, ...offset, ...style });
    if (annotations.length === MOST_LABELS) break;
  }
  return Plotly.relayout(map, { annotations: [...annotations, ...notes] });
}

// Labels a map that has just been drawn, and again after each zoom or change of its size.
function keepLabelled(map) {
  if (!map.layout.meta?.names) return;
  if (!map.dataset.labelled) map.on("plotly_relayout", (change) => change.annotations || placeLabels(map));
  map.dataset.labelled = "true";
  placeLabels(map);
}
