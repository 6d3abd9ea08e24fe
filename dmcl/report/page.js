// The table of groups, and what choosing one does. Text is only ever set as text.
"use strict";
(() => {
  const LIGHT = 299792.458, PAGE_ROWS = 200, NEAR_PIXELS = 8;
  const element = (id) => document.getElementById(id);
  const model = (name) => Bokeh.documents[0].get_model_by_name(name);
  const listing = JSON.parse(element("listing").textContent);
  const columns = listing.columns.map(([heading, unit, decimals, values]) => ({heading, unit, decimals, values}));
  const ids = columns[0].values;
  let row = 0;
  const rows = listing.rowSteps.map((step) => row += step), names = listing.ids ?? rows.map(String);
  const lengthUnit = listing.sky ? "arcmin" : "Mpc/h";
  // `chosen` is {group}, or {galaxy} for one that is in no group on the page. `matched` are the groups found.
  let galaxies, groups, chosen = null, matched = [...ids.keys()], listed = [];
  let order = {column: columns[1], sign: -1};

  function child(parent, tag, text = "") {
    const made = parent.appendChild(document.createElement(tag));
    made.textContent = text;
    return made;
  }

  function shown(column, group) {
    return column.values[group]?.toFixed(column.decimals) ?? "n/a";
  }

  function drawHeadings() {
    const row = child(element("groups").tHead, "tr");
    for (const column of columns) {
      column.cell = child(row, "th");
      child(column.cell, "button", column.heading);
      child(column.cell, "small", column.unit);
      column.cell.onclick = () => {
        order = {column, sign: order.column === column ? -order.sign : -1};
        drawTable();
      };
    }
  }

  function drawTable() {
    const {column, sign} = order, table = element("groups");
    const key = (group) => column.values[group] === null ? Number.MAX_VALUE : sign * column.values[group];
    listed = [...matched].sort((a, b) => key(a) - key(b));
    for (const each of columns) {
      each.cell.setAttribute("aria-sort", each !== column ? "none" : sign > 0 ? "ascending" : "descending");
    }
    table.tBodies[0].replaceChildren();
    table.parentElement.scrollTop = 0;
    drawMoreRows();
  }

  function drawMoreRows() {
    const body = element("groups").tBodies[0];
    for (const group of listed.slice(body.rows.length, body.rows.length + PAGE_ROWS)) {
      const row = child(body, "tr"), open = () => {
        choose({group});
        element("chosen").scrollIntoView({block: "nearest"});
      };
      for (const each of columns) child(row, "td", shown(each, group));
      Object.assign(row, {group, tabIndex: 0, onclick: open, onkeydown: (event) => event.key === "Enter" && open()});
      row.setAttribute("aria-current", group === chosen?.group);
    }
    element("more").hidden = body.rows.length === listed.length;
    const first = element("more").hidden ? "" : `The first ${body.rows.length.toLocaleString("en")} of `;
    element("listed").textContent =
      `${first}${listed.length.toLocaleString("en")} groups of two or more that lie wholly on the maps. ` +
      "Click a heading to sort them all, and a row to see its members.";
  }

  function choiceOf(galaxy) {
    return galaxies.group[galaxy] >= 0 ? {group: galaxies.group[galaxy]} : {galaxy};
  }

  function choiceById(text) {
    const group = ids.findIndex((id) => `${id}` === text), galaxy = rows.findIndex((row) => `${row}` === text);
    if (group >= 0) return {group};
    return galaxy >= 0 && (listing.inCutGroups[galaxy] ?? (galaxies.group[galaxy] < 0 ? +text : -1)) === +text ? {galaxy} : null;
  }

  function describe(galaxy) {
    const group = ids[galaxies.group[galaxy]], cut = listing.inCutGroups[galaxy];
    const home = group !== undefined ? `in group ${group}` : cut !== undefined ? `in group ${cut}, which the maps' edge cuts` : "a single";
    return `${listing.ids ? "Galaxy" : "Row"} ${names[galaxy]} is ${home}`;
  }

  // The answer in words, the groups to list, and what to show.
  function search(text) {
    const {exact, named} = galaxiesNamed(text, names), byId = choiceById(text);
    const position = exact ? null : parsePosition(text, listing.sky);
    if (position && names.length) {
      const away = distancesFrom(position, galaxies, listing), galaxy = lowest(away);
      const gaps = distancesFrom(position, groups, listing), group = lowest(gaps);
      const far = (gap) => `${gap.toFixed(2)} ${lengthUnit} away`;
      const nearest = group < 0 ? "" : ` The nearest group is ${ids[group]}, ${far(gaps[group])}, and the table begins with it.`;
      order = {column: {values: gaps.map((gap) => Number.isFinite(gap) ? gap : null)}, sign: 1};
      return [`${describe(galaxy)}. It is the nearest, ${far(away[galaxy])}.${nearest}`, [...ids.keys()], choiceOf(galaxy)];
    }
    const found = exact || !byId ? named : [], choices = [...found.map(choiceOf), ...(byId ? [byId] : [])];
    const answers = found.length === 1 ? [`${describe(found[0])}.`] : found.length ? [`${found.length.toLocaleString("en")} galaxies match. ${describe(found[0])}.`] : [];
    if (byId) answers.push(byId.galaxy === undefined || byId.galaxy in listing.inCutGroups ? `There is a group ${text}.` : `Group ${text} is a single.`);
    const scope = listing.isWhole && !listing.lacksIds ? "" : " on this page";
    const inGroups = new Set(choices.map((choice) => choice.group).filter((group) => group !== undefined));
    return [answers.join(" ") || `No galaxy or group${scope} has that id.`, [...inGroups], choices[0] ?? null];
  }

  function find() {
    const text = element("find").value.trim();
    if (!columns.includes(order.column)) order = {column: columns[1], sign: -1};
    const [answer, found, choice] = text ? search(text) : ["", [...ids.keys()], chosen ?? (ids.length ? {group: 0} : null)];
    [element("found").textContent, matched] = [answer, found];
    drawTable();
    choose(choice);
  }

  // Where the chosen group or galaxy is, with its ring's size in each map.
  function centre() {
    const [table, row] = chosen.galaxy === undefined ? [groups, chosen.group] : [galaxies, chosen.galaxy];
    const keys = ["across", "up", "depth", "side_x", "side_y", "width", "height", "diameter"];
    const at = Object.fromEntries(keys.map((key) => [key, table[key]?.[row] ?? 0]));
    return {...at, distance: Math.hypot(at.side_x, at.side_y)};
  }

  function isChosen(galaxy) {
    return galaxies.group[galaxy] === chosen.group || galaxy === chosen.galaxy;
  }

  // A galaxy's place about a centre: Mpc/h across and up, and km/s or Mpc/h along the line of sight.
  function offset(galaxy, at) {
    const apart = ["across", "up", "depth"].map((name) => galaxies[name][galaxy] - at[name]);
    if (!listing.sky) return wrapped(apart, listing.period);
    const turn = apart[0] * RADIAN, dec = galaxies.up[galaxy] * RADIAN, middle = at.up * RADIAN;
    const near = Math.sin(dec) * Math.sin(middle) + Math.cos(dec) * Math.cos(middle) * Math.cos(turn);
    const scale = at.distance * Math.sqrt(2 / (1 + near));  // so that the radius is the chord
    return [
      scale * Math.cos(dec) * Math.sin(turn),
      scale * (Math.sin(dec) * Math.cos(middle) - Math.cos(dec) * Math.sin(middle) * Math.cos(turn)),
      LIGHT * apart[2] / (1 + at.depth),
    ];
  }

  function fill(name, points) {
    const keys = ["x", "y", "radius", "along", "shade"];
    model(name).data = Object.fromEntries(keys.map((key) => [key, points.map((point) => point[key] ?? 0)]));
  }

  function drawGroup(at) {
    const points = Array.from(galaxies.group, (_, galaxy) => {
      const [x, y, along] = offset(galaxy, at);
      return {galaxy, x, y, along, radius: Math.hypot(x, y), shade: galaxies.shade?.[galaxy]};
    });
    const isMember = (point) => isChosen(point.galaxy);
    const members = points.filter(isMember).sort((a, b) => a.radius - b.radius), ring = at.diameter / 2;
    const reach = 1.3 * Math.max(ring || 0, members.at(-1).radius) || 1;
    const depth = 1.3 * members.reduce((most, point) => Math.max(most, Math.abs(point.along) || 0), listing.sky ? 500 : 1);
    const isCentral = (point) => galaxies.is_central?.[point.galaxy];
    const isMissed = (point) => Number.isNaN(point.along);  // it has no redshift
    fill("members", members.filter((point) => !isMissed(point)));
    fill("missed", members.filter(isMissed));
    fill("central", members.filter(isCentral));
    fill("others", points.filter((point) => point.radius < reach && Math.abs(point.along) < depth && !isMember(point)));
    fill("ring", [{x: 2 * ring, radius: ring}]);
    for (const name of ["face", "phase"]) model(name).reset.emit();

    const {tHead: head, tBodies: [body]} = element("members");
    head.replaceChildren();
    body.replaceChildren();
    const fixed = (value, decimals = 2) => Number.isFinite(value) ? value.toFixed(decimals) : "n/a";
    const fields = [
      [listing.ids ? "Id" : "Input row", "", (point) => names[point.galaxy] + (isCentral(point) ? ` (${listing.centre})` : "")],
      ["Radius", "Mpc/h", (point) => fixed(point.radius)],
      [listing.along, listing.sky ? "km/s" : "Mpc/h", (point) => isMissed(point) ? "no redshift" : fixed(point.along, listing.sky ? 0 : 2)],
      listing.shade && [listing.shade, "", (point) => fixed(point.shade)],
      galaxies.p_central && ["p_central", "", (point) => fixed(galaxies.p_central[point.galaxy])],
    ].filter(Boolean);
    const top = child(head, "tr");
    for (const [heading, unit] of fields) child(child(top, "th", heading), "small", unit);
    for (const point of members) {
      const row = child(body, "tr");
      for (const [, , text] of fields) child(row, "td", text(point));
    }
  }

  function drawSlices() {
    const isSliced = element("slice").checked && chosen !== null;
    const maps = listing.sky
      ? [["front", "depth", "The sky, at", "redshifts", 3], ["side", "up", "The wedge, at", "declinations", 2]]
      : [["front", "depth", "Along z, at", "z", 1], ["side", "up", "Along y, at", "y", 1]];
    for (const [map, axis, title, what, decimals] of maps) {
      const middle = chosen ? centre()[axis] : NaN, isCut = isSliced && Number.isFinite(middle);
      const sorted = galaxies[axis].filter(Number.isFinite).sort();
      const least = listing.sky && axis === "depth" ? 0.2 : 0;  // or a slice would be thinner than a cluster
      const span = Math.max(sorted[Math.floor(0.997 * sorted.length)] - sorted[0], least);
      const half = span * element("thickness").value / 200;
      const low = Math.max(middle - half, sorted[0]), high = Math.min(middle + half, sorted.at(-1));
      for (const [name, table] of Object.entries({galaxies, groups})) {
        const filter = model(`${map} ${name}`);
        const stays = (value, row) => (value >= low && value <= high) || (table === galaxies && isChosen(row));
        if (isCut) filter.booleans = Array.from(table[axis], stays);
        else if (filter.booleans) filter.booleans = null;
      }
      const range = isCut ? `${what} from ${low.toFixed(decimals)} to ${high.toFixed(decimals)}, and all of the chosen group` : `all ${what}`;
      element(`${map}-caption`).textContent = `${title} ${range}.`;
    }
    element("thickness").disabled = !isSliced;
  }

  function title({group, galaxy}) {
    if (galaxy === undefined) {
      const facts = columns.filter((column) => ["Members", "Redshift", "log M200"].includes(column.heading));
      return `Group ${ids[group]}: ${facts.map((column) => `${column.heading} ${shown(column, group)}`).join(", ")}`;
    }
    const [across, up, depth] = ["across", "up", "depth"].map((name) => galaxies[name][galaxy]);
    const place = listing.sky
      ? {RA: [(across % 360 + 360) % 360, 4], Dec: [up, 4], Redshift: [depth, 4]}
      : Object.fromEntries([across, up, depth].map((value, axis) => ["xyz"[axis], [listing.period ? (value + listing.period[axis]) % listing.period[axis] : value, 2]]));
    const facts = Object.entries({"log M200": [galaxies.log_m200?.[galaxy], 2], ...place}).filter(([, [value]]) => Number.isFinite(value));
    return `${describe(galaxy)}: ${facts.map(([name, [value, decimals]]) => `${name} ${value.toFixed(decimals)}`).join(", ")}`;
  }

  function choose(choice) {
    chosen = choice;
    element("panel").hidden = element("share").hidden = element("zoom").disabled = !chosen;
    for (const row of element("groups").tBodies[0].rows) row.setAttribute("aria-current", row.group === chosen?.group);
    const at = chosen && centre();
    const marker = (...keys) => Object.fromEntries(["x", "y", "width", "height"].map((key, k) => [key, at ? [at[keys[k]]] : []]));
    model("front marker").data = marker("across", "up", "width", "height");
    model("side marker").data = marker("side_x", "side_y", "diameter", "diameter");
    if (chosen) {
      element("chosen").textContent = title(chosen);
      element("share").href = chosen.galaxy === undefined ? `#group=${ids[chosen.group]}` : `#row=${rows[chosen.galaxy]}`;
      drawGroup(at);
    }
    drawSlices();
  }

  function linked() {
    const [, kind, number] = location.hash.match(/^#(group|row)=(\d+)$/) ?? [], galaxy = rows.indexOf(+number);
    return kind === "group" ? choiceById(number) : galaxy >= 0 ? choiceOf(galaxy) : null;
  }

  // Of the rings that a click is in or beside, the one whose centre is nearest.
  function tapped({detail: {origin: plot, x, y}}) {
    const [across, up, width, height] = plot.name === "front" ? ["across", "up", "width", "height"] : ["side_x", "side_y", "diameter", "diameter"];
    const perX = plot.inner_width / Math.abs(plot.x_range.end - plot.x_range.start);
    const perY = plot.inner_height / Math.abs(plot.y_range.end - plot.y_range.start);
    const isDrawn = model(`${plot.name} groups`).booleans;
    const group = lowest(ids.map((_, group) => {
      const right = groups[across][group] - x, above = groups[up][group] - y, pixels = Math.hypot(right * perX, above * perY);
      const isInside = Math.hypot(right / groups[width][group], above / groups[height][group]) < 0.5;
      return (isDrawn?.[group] ?? true) && (isInside || pixels < NEAR_PIXELS) ? pixels : Infinity;
    }));
    if (group >= 0) choose({group});
  }

  function zoom() {
    const at = centre(), diameter = at.diameter || 1;
    const height = at.height || (listing.sky ? diameter / (at.distance || 500) / RADIAN : diameter);
    const sizes = {front: 4 * height, side: Number.isFinite(at.side_x) ? (listing.sky ? 20 : 4) * diameter : 0};
    for (const [map, size] of Object.entries(sizes)) {
      const {x_range: across, y_range: up} = model(map), at = model(`${map} marker`).data;
      const factor = size / Math.abs(up.end - up.start);
      for (const [range, middle] of size > 0 ? [[across, at.x[0]], [up, at.y[0]]] : []) {
        const half = factor * (range.end - range.start) / 2;
        range.have_updated_interactively = true;
        range.setv({start: middle - half, end: middle + half});
      }
    }
  }

  // Dots grow as a map is zoomed, or they would be lost between the rings.
  function growDots(map) {
    const range = model(map).y_range, glyph = model(`${map} dots`).glyph, least = glyph.size.value;
    const whole = Math.abs(range.end - range.start);
    range.properties.end.change.connect(() => {
      const size = Math.round(2 * Math.min(least * Math.sqrt(whole / Math.abs(range.end - range.start)), 6)) / 2;
      if (size > 0 && Math.max(size, least) !== glyph.size.value) glyph.size = {value: Math.max(size, least)};
    });
  }

  function start() {
    [galaxies, groups] = [model("galaxies").data, model("groups").data];
    addEventListener("maptap", tapped);
    addEventListener("hashchange", () => choose(linked() ?? chosen));
    element("find").oninput = find;
    element("more").onclick = drawMoreRows;
    element("slice").onchange = element("thickness").onchange = drawSlices;
    element("zoom").onclick = zoom;
    drawHeadings();
    drawTable();
    for (const map of ["front", "side"]) {
      model(map).reset.emit();  // its shape was first matched before its size was known
      growDots(map);
    }
    choose(linked() ?? (ids.length ? {group: 0} : null));
    if (linked()) element("panel").scrollIntoView();
    document.body.dataset.ready = "true";
  }

  element("copy").onclick = () => {
    getSelection().selectAllChildren(element("methods"));
    document.execCommand("copy");  // the clipboard API is not open to every local file
  };
  (function whenDrawn() {
    Bokeh.documents[0]?.is_idle ? start() : setTimeout(whenDrawn, 50);
  })();
})();
