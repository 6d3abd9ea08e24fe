// The table of groups, and what choosing one does. Text is only ever set as text.
"use strict";
(() => {
  const LIGHT = 299792.458, RADIAN = Math.PI / 180, MOST_ROWS = 200;
  const element = (id) => document.getElementById(id);
  const model = (name) => Bokeh.documents[0].get_model_by_name(name);
  const listing = JSON.parse(element("listing").textContent);
  const columns = listing.columns.map(([heading, unit, decimals, values]) => ({heading, unit, decimals, values}));
  const ids = columns[0].values;
  const names = new Map();
  let galaxies, groups, chosen = -1, order = {column: columns[1], sign: -1};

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

  function matches(text) {
    const found = new Set(text ? ids.keys() : []);
    for (const group of found) if (`${ids[group]}` !== text) found.delete(group);
    if (text) for (const [galaxy, name] of names) if (name.includes(text)) found.add(galaxies.group[galaxy]);
    return [...(text ? found : ids.keys())];
  }

  function drawTable() {
    const {column, sign} = order, body = element("groups").tBodies[0];
    const key = (group) => column.values[group] === null ? Number.MAX_VALUE : sign * column.values[group];
    const listed = matches(element("find").value.trim()).sort((a, b) => key(a) - key(b));
    for (const each of columns) each.cell.ariaSort = each !== column ? null : sign > 0 ? "ascending" : "descending";
    body.replaceChildren();
    for (const group of listed.slice(0, MOST_ROWS)) {
      const row = child(body, "tr");
      for (const each of columns) child(row, "td", shown(each, group));
      Object.assign(row, {group, tabIndex: 0, ariaCurrent: group === chosen, onclick: () => choose(group)});
      row.onkeydown = (event) => event.key === "Enter" && choose(group);
    }
    const first = listed.length > MOST_ROWS ? `The first ${MOST_ROWS} of ` : "";
    element("listed").textContent =
      `${first}${listed.length.toLocaleString("en")} groups of two or more that lie wholly on the maps. ` +
      "Click a heading to sort them all, and a row to see its members.";
  }

  // A galaxy's place about a group: Mpc/h across and up, and km/s or Mpc/h along the line of sight.
  function offset(galaxy, group) {
    const apart = ["across", "up", "depth"].map((name) => galaxies[name][galaxy] - groups[name][group]);
    if (!listing.sky) {
      return apart.map((gap, axis) => listing.period ? gap - listing.period[axis] * Math.round(gap / listing.period[axis]) : gap);
    }
    const turn = apart[0] * RADIAN, dec = galaxies.up[galaxy] * RADIAN, centre = groups.up[group] * RADIAN;
    const near = Math.sin(dec) * Math.sin(centre) + Math.cos(dec) * Math.cos(centre) * Math.cos(turn);
    const scale = groups.distance[group] * Math.sqrt(2 / (1 + near));  // so that the radius is the chord
    return [
      scale * Math.cos(dec) * Math.sin(turn),
      scale * (Math.sin(dec) * Math.cos(centre) - Math.cos(dec) * Math.sin(centre) * Math.cos(turn)),
      LIGHT * apart[2] / (1 + groups.depth[group]),
    ];
  }

  function fill(name, points) {
    const keys = ["x", "y", "radius", "along", "shade"];
    model(name).data = Object.fromEntries(keys.map((key) => [key, points.map((point) => point[key] ?? 0)]));
  }

  function drawGroup(group) {
    const points = Array.from(galaxies.group, (_, galaxy) => {
      const [x, y, along] = offset(galaxy, group);
      return {galaxy, x, y, along, radius: Math.hypot(x, y), shade: galaxies.shade?.[galaxy]};
    });
    const isMember = (point) => galaxies.group[point.galaxy] === group;
    const members = points.filter(isMember).sort((a, b) => a.radius - b.radius), ring = groups.diameter[group] / 2;
    const reach = 1.3 * Math.max(ring || 0, members.at(-1).radius);
    const depth = 1.3 * members.reduce((most, point) => Math.max(most, Math.abs(point.along) || 0), listing.sky ? 500 : 0);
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
    const headings = [listing.nameKind, "Radius", listing.along, ...(listing.shade ? [listing.shade] : [])];
    const top = child(head, "tr");
    for (const heading of headings) child(top, "th", heading);
    for (const point of members.slice(0, 10 * MOST_ROWS)) {
      const name = names.get(point.galaxy) + (isCentral(point) ? ` (${listing.centre})` : "");
      const along = isMissed(point) ? "no redshift" : point.along.toFixed(listing.sky ? 0 : 2);
      const cells = [name, point.radius.toFixed(2), along, point.shade?.toFixed(2)];
      const row = child(body, "tr");
      for (const text of cells.slice(0, headings.length)) child(row, "td", text);
    }
  }

  function drawSlices() {
    const isSliced = element("slice").checked && chosen >= 0;
    const maps = listing.sky
      ? [["front", "depth", "The sky, at", "redshifts", 3], ["side", "up", "The wedge, at", "declinations", 2]]
      : [["front", "depth", "Along z, at", "z", 1], ["side", "up", "Along y, at", "y", 1]];
    for (const [map, axis, title, what, decimals] of maps) {
      const sorted = galaxies[axis].filter(Number.isFinite).sort();
      const least = listing.sky && axis === "depth" ? 0.2 : 0;  // or a slice would be thinner than a cluster
      const span = Math.max(sorted[Math.floor(0.997 * sorted.length)] - sorted[0], least);
      const middle = groups[axis][chosen], half = span * element("thickness").value / 200;
      const low = Math.max(middle - half, sorted[0]), high = Math.min(middle + half, sorted.at(-1));
      for (const [name, table] of Object.entries({galaxies, groups})) {
        const filter = model(`${map} ${name}`);
        if (isSliced) filter.booleans = Array.from(table[axis], (value) => value >= low && value <= high);
        else if (filter.booleans) filter.booleans = null;
      }
      const range = isSliced ? `${what} from ${low.toFixed(decimals)} to ${high.toFixed(decimals)}` : `all ${what}`;
      element(`${map}-caption`).textContent = `${title} ${range}.`;
    }
    element("thickness").disabled = !isSliced;
  }

  function choose(group) {
    chosen = group;
    const facts = columns.slice(1).filter((column) => ["Members", "Redshift", "log M200"].includes(column.heading));
    element("chosen").textContent =
      `Group ${ids[group]}: ${facts.map((column) => `${column.heading} ${shown(column, group)}`).join(", ")}`;
    for (const row of element("groups").tBodies[0].rows) row.ariaCurrent = row.group === group;
    const marker = (...keys) => Object.fromEntries(["x", "y", "width", "height"].map((key, k) => [key, [groups[keys[k]][group]]]));
    model("front marker").data = marker("across", "up", "width", "height");
    model("side marker").data = marker("side_x", "side_y", "diameter", "diameter");
    drawGroup(group);
    drawSlices();
  }

  function zoom() {
    const sizes = {front: 4 * groups.height[chosen], side: (listing.sky ? 20 : 4) * groups.diameter[chosen]};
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
    galaxies.group.forEach((group, galaxy) => group >= 0 && names.set(galaxy, listing.names[names.size]));
    const {selected} = model("groups");
    selected.properties.indices.change.connect(() => {
      // Of the groups under a click, the richest comes first.
      if (selected.indices.length) choose(Math.min(...selected.indices));
    });
    element("find").oninput = drawTable;
    element("slice").onchange = element("thickness").onchange = drawSlices;
    element("zoom").onclick = zoom;
    element("zoom").disabled = !ids.length;
    drawHeadings();
    drawTable();
    for (const map of ["front", "side"]) {
      model(map).reset.emit();  // its shape was first matched before its size was known
      growDots(map);
    }
    ids.length ? choose(0) : drawSlices();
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
