const stops = [...document.getElementById("stops").children];
const slider = document.getElementById("slider");
const comparator = document.getElementById("comparator");
const track = () => stops.filter((stop) => stop.dataset.comparator === comparator.value);

function show() {
  const chosen = track()[slider.value];
  stops.forEach((stop, i) => {
    stop.hidden = stop !== chosen;
    document.getElementById(`point-${i}`).classList.toggle("chosen", stop === chosen);
  });
  document.getElementById("utility").value = chosen.dataset.utility;
  slider.setAttribute("aria-valuetext", chosen.dataset.utility);
}

const start = stops[document.getElementById("stops").dataset.start];
comparator.value = start.dataset.comparator;
slider.max = track().length - 1;
slider.value = track().indexOf(start);
slider.addEventListener("input", show);
comparator.addEventListener("change", show);
show();
