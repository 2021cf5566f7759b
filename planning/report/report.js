"use strict";
const page = JSON.parse(document.getElementById("data").textContent);
const control = (name) => document.getElementById(name);
const drawn = {};

// For each control, its value in the name of a state, and the words for that.
function choices() {
  if (!control("year")) return {};
  const future = control("future").value;
  const year = page.years[control("year").value];
  const named = (name) => (control(name).length > 1 ? [control(name).selectedOptions[0].text] : []);
  control("shown-year").textContent = year;
  return {
    future: [future, named("future")],
    stage: [page.paths[future][year - 1], [...named("future"), `year ${year}`]],
    scenario: [control("scenario").value, named("scenario")],
  };
}

function draw() {
  const chosen = choices();
  for (const [name, chart] of Object.entries(page.charts)) {
    const words = chart.controls.flatMap((one) => chosen[one]?.[1] ?? []);
    const note = control(name).parentElement.querySelector(".state");
    if (note) note.textContent = words.length ? ` ${words.join(", ")}` : "";
    const state = chart.controls.map((one) => chosen[one]?.[0] ?? 0).join(":");
    if (drawn[name] === state) continue;
    drawn[name] = state;
    const data = chart.data.map((trace, i) => structuredClone({ ...trace, ...chart.changes[state][i] }));
    Plotly.react(name, data, structuredClone(chart.layout), { responsive: true, displayModeBar: false });
  }
}

document.querySelector("nav")?.addEventListener("input", draw);
draw();
