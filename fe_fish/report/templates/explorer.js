// One map of a run, with a time slider. explorer/contents.py gives its contents, and explorer/packing.py their coding.
// Users' names reach the page only as textContent, and reach plotly only through plainText.
(async () => {
  const part = (name) => document.getElementById(`explorer-${name}`);
  const contents = JSON.parse(part("contents").textContent);
  const { coding, months } = contents;
  const DECADES = 4; // of a logarithmic scale, at most: fish gather in patches, with a thin stock between
  const FRAME_MILLISECONDS = 150;

  async function inflated(text) {
    const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  // The codes of a layer's maps, one after another.
  function decoded(bytes, places) {
    const codes = new Uint16Array(bytes.length / 2);
    for (let first = 0; first < codes.length; first += places) {
      let sinceLast = 0;
      for (let place = 0; place < places; place++) {
        const low = 2 * first + place;
        sinceLast = (sinceLast + bytes[low] + 256 * bytes[low + places] - coding.bias) & 0xffff;
        codes[first + place] = sinceLast + (first ? codes[first + place - places] : 0);
      }
    }
    return codes;
  }

  function valueOf(code) {
    if (code === coding.missing) return null;
    return code === coding.zero ? 0 : Math.exp((code - coding.one) / coding.steps);
  }

  // The value that this share of the positive ones exceed.
  function exceededBy(codes, share) {
    const counts = new Uint32Array(2 ** 16);
    for (const code of codes) counts[code]++;
    let above = share * (codes.length - counts[coding.missing] - counts[coding.zero]);
    for (let code = counts.length - 1; code > coding.zero; code--) {
      above -= counts[code];
      if (above < 0) return valueOf(code);
    }
    return 1;
  }

  const plainText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const spelled = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
  const thinned = (edges, step) => edges.filter((_, index) => index % step === 0 || index === edges.length - 1);
  const middles = (edges) => edges.slice(1).map((edge, index) => (edge + edges[index]) / 2);

  function degrees(angle, positive, negative) {
    const wrapped = ((((angle + 180) % 360) + 360) % 360) - 180;
    return `${+Math.abs(wrapped).toFixed(2)}°${wrapped < 0 ? negative : positive}`;
  }

  function offer(menu, names) {
    const before = menu.selectedOptions[0]?.textContent;
    menu.replaceChildren(...names.map((name) => new Option(name)));
    menu.selectedIndex = Math.max(0, names.indexOf(before));
    menu.parentElement.hidden = names.length === 1 && !names[0];
  }

  const variables = [...new Set(contents.series.map((series) => series.name))];
  const seriesOfVariable = () => contents.series.filter((each) => each.name === variables[part("variable").selectedIndex]);

  function offerLayers() {
    const all = seriesOfVariable();
    offer(part("fleet"), all[0].fleets);
    offer(part("size"), all.flatMap((series) => series.sizes));
  }

  // The layer that the menus name.
  async function chosenLayer() {
    const sizes = seriesOfVariable().flatMap((series) => series.sizes.map((_, size) => [series, size]));
    const [series, size] = sizes[part("size").selectedIndex];
    const lon = contents.regions ? [] : thinned(contents.lon, series.grain.cells);
    const lat = contents.regions ? [] : thinned(contents.lat, series.grain.cells);
    const places = contents.regions?.length ?? (lon.length - 1) * (lat.length - 1);
    const packed = series.layers[part("fleet").selectedIndex * series.sizes.length + size];
    const codes = decoded(await inflated(packed), places);
    const [top, low] = [contents.regions ? 0 : 0.001, 0.99].map((share) => exceededBy(codes, share));
    return { series, lon, lat, places, codes, top, low };
  }

  function landShape() {
    const [west, east, south, north] = [contents.lon[0], contents.lon.at(-1), contents.lat[0], contents.lat.at(-1)];
    const frame = [[west, south], [east, south], [east, north], [west, north]];
    const path = [frame, ...contents.coast].map((ring) => `M${ring.join("L")}Z`).join("");
    return { type: "path", path, fillrule: "evenodd", fillcolor: "#d9d4c7", line: { color: "#55524a", width: 0.5 } };
  }

  function colourScale({ series, top, low }) {
    const colorbar = { title: { text: series.unit, side: "right" }, thickness: 14 };
    if (!series.isLogarithmic) return { zmin: 0, zmax: top, colorbar };
    const zmax = Math.log10(top);
    const decades = Math.min(DECADES, Math.max(1, Math.log10(top / low)));
    const powers = Array.from({ length: DECADES + 1 }, (_, decade) => 10 ** (Math.floor(zmax) - decade));
    const ticks = decades > 2 ? powers : powers.flatMap((power) => [power, 2 * power, 5 * power]);
    const labels = { tickvals: ticks.map(Math.log10), ticktext: ticks.map(spelled) };
    return { zmin: zmax - decades, zmax, colorbar: { ...colorbar, ...labels } };
  }

  function asMap(layer, values) {
    const { series, lon, lat } = layer;
    const scale = colourScale(layer);
    const [x, y] = [middles(lon), middles(lat)];
    const grid = (ofCell) => y.map((north, row) => x.map((east, column) => {
      const value = values[row * x.length + column];
      return value === null ? null : ofCell(value, east, north);
    }));
    const trace = {
      type: "heatmap", x: lon, y: lat, colorscale: series.colours, hoverongaps: false, ...scale,
      z: grid((value) => (series.isLogarithmic ? Math.max(Math.log10(value), scale.zmin) : value)),
      customdata: grid((value) => value),
      text: grid((_, east, north) => `${degrees(east, "E", "W")}, ${degrees(north, "N", "S")}`),
      hovertemplate: `%{customdata:,.3~r} ${series.unit.replace("%", "&#37;")}<br>%{text}<extra></extra>`,
    };
    const axis = (edges, text) => ({
      range: [edges[0], edges.at(-1)], title: { text }, constrain: "domain", showgrid: false, zeroline: false,
    });
    const stretch = 1 / Math.cos(((lat[0] + lat.at(-1)) / 2) * (Math.PI / 180));
    const yaxis = { ...axis(lat, "degrees north"), scaleanchor: "x", scaleratio: stretch };
    return [trace, { xaxis: axis(lon, "degrees east"), yaxis, shapes: [landShape()] }];
  }

  function asBars({ series, top }, values) {
    const trace = { type: "bar", y: values, hovertemplate: "%{y:,.3~r}<extra></extra>" };
    const xaxis = { tickvals: contents.regions.map((_, index) => index), ticktext: contents.regions.map(plainText) };
    return [trace, { xaxis, yaxis: { range: [0, 1.05 * top], title: { text: series.unit } } }];
  }

  function grainNote({ cells, months: merged }) {
    const parts = [];
    if (cells > 1 && !contents.regions) parts.push(`${cells} by ${cells} cells`);
    if (merged > 1) parts.push(`${merged} ${contents.period}s`);
    return parts.length ? `To keep the page small, each value here stands for ${parts.join(" and ")} of the result.` : "";
  }

  let layer;
  function draw() {
    const { series, places, codes } = layer;
    const period = Math.floor(part("month").value / series.grain.months);
    const covered = months.slice(period * series.grain.months, (period + 1) * series.grain.months);
    const values = Array.from(codes.subarray(period * places, (period + 1) * places), valueOf);
    const [trace, layout] = (contents.regions ? asBars : asMap)(layer, values);
    part("when").textContent = covered.length > 1 ? `${covered[0]} to ${covered.at(-1)}` : covered[0];
    part("note").textContent = grainNote(series.grain);
    const frame = { margin: { l: 60, r: 10, t: 30, b: 45 }, uirevision: contents.regions ? layer.top : "keep the zoom" };
    const tools = { displaylogo: false, responsive: true, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
    return Plotly.react(part("plot"), [trace], { ...layout, ...frame }, tools);
  }

  let choices = 0;
  async function choose() {
    const choice = ++choices;
    part("plot").ariaBusy = "true";
    const chosen = await chosenLayer();
    if (choice !== choices) return; // another was made while this one was being unpacked
    layer = chosen;
    await draw();
    part("plot").ariaBusy = "false";
  }

  let player = null;
  function playOrPause() {
    player = player ? clearInterval(player) : setInterval(() => {
      const next = +part("month").value + layer.series.grain.months;
      part("month").value = next < months.length ? next : 0;
      draw();
    }, FRAME_MILLISECONDS);
    part("play").textContent = player ? "Pause" : "Play";
  }

  const library = document.createElement("script");
  library.textContent = new TextDecoder().decode(await inflated(contents.library));
  document.head.append(library);

  offer(part("variable"), variables);
  offerLayers();
  part("month").max = months.length - 1;
  part("month").value = months.length - 1;
  part("variable").onchange = () => { offerLayers(); choose(); };
  part("fleet").onchange = part("size").onchange = choose;
  part("month").oninput = () => layer && draw();
  await choose();
  part("play").onclick = playOrPause;
})();
