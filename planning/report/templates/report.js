// Draws the page's charts, and draws them again when a control moves. chart.py describes their data.
"use strict";
const element = (id) => document.getElementById(id);
const charts = JSON.parse(element("chart-data").textContent);
const nav = document.querySelector("nav");
const drawnStates = {};

// The text of a list's chosen option, unless there is no other to choose.
function chosenWords(select) {
  return select.length > 1 ? [select.selectedOptions[0].text] : [];
}

// For each control, the key that it gives to the name of a state, and the words that it adds to a chart's title.
function readControls() {
  if (!nav) return {};
  const future = element("future");
  const scenario = element("scenario");
  const year = JSON.parse(nav.dataset.years)[element("year").value];
  const stage = JSON.parse(nav.dataset.stages)[future.value][year - 1];
  const calendarYear = nav.dataset.startYear ? Number(nav.dataset.startYear) + year - 1 : null;
  element("shown-year").textContent = calendarYear ?? year;
  return {
    future: { key: future.value, words: chosenWords(future) },
    stage: { key: stage, words: [...chosenWords(future), calendarYear ?? `year ${year}`] },
    scenario: { key: scenario.value, words: chosenWords(scenario) },
  };
}

function draw() {
  const controls = readControls();
  for (const [id, chart] of Object.entries(charts)) {
    // A run that was stopped early has charts but no controls, and shows its first state.
    const chosen = chart.controls.map((name) => controls[name] ?? { key: 0, words: [] });
    const words = chosen.flatMap((control) => control.words);
    const note = element(id).parentElement.querySelector(".state");
    if (note) note.textContent = words.length ? ` ${words.join(", ")}` : "";

    const state = chosen.map((control) => control.key).join(":");
    if (drawnStates[id] === state) continue;
    drawnStates[id] = state;
    // Plotly changes the objects that it is given, so it gets copies.
    const traces = chart.data.map((trace, i) => structuredClone({ ...trace, ...chart.changes[state][i] }));
    const layout = { ...structuredClone(chart.layout), uirevision: id }; // which keeps a reader's zoom
    Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false }).then(keepLabelled);
  }
}

nav?.addEventListener("input", draw);
draw();
