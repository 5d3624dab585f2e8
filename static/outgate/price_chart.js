// A product's price history. Unfold supplies Chart.js, without a date adapter, so time is a linear axis.
window.addEventListener("load", () => {
  const DAY = 86400000;
  const series = JSON.parse(document.getElementById("price-series").textContent);
  const points = series.points.map(({ at, price }) => ({ x: Date.parse(at), y: price && Number(price), price }));
  const [first, last] = [points[0].x, Math.max(points.at(-1).x, points[0].x + 1000)];
  const stamp = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ");
  const tick = (time) => (last - first > 7 * DAY ? stamp(time).slice(0, 10) : stamp(time).slice(5));
  const line = getComputedStyle(document.documentElement).getPropertyValue("--color-primary-500");
  const axis = { grid: { color: "#9ca3af33" }, ticks: { color: "#9ca3af", maxTicksLimit: 6 } };

  new Chart(document.getElementById("price-chart"), {
    type: "line",
    data: { datasets: [{ data: points, stepped: true, borderColor: line, backgroundColor: line, clip: 8 }] },
    options: {
      animation: false,
      maintainAspectRatio: false,
      interaction: { mode: "nearest", axis: "x", intersect: false },
      scales: {
        x: { ...axis, type: "linear", min: first, max: last, ticks: { ...axis.ticks, callback: tick } },
        y: { ...axis, grace: "10%" },
      },
      plugins: {
        legend: { display: false },
        tooltip: {
          callbacks: {
            title: ([item]) => `${stamp(item.raw.x)} UTC`,
            label: (item) => `${item.raw.price} ${series.currency}`,
          },
        },
      },
    },
  });
});
