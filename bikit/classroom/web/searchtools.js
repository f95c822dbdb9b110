// The book's search, in place of Sphinx's file of this name. It looks for phrases as well as words,
// and shows excerpts. searchindex.js calls `search` with each page's sections, as _book.py makes them.
function search(pages) {
  const query = (new URLSearchParams(location.search).get("q") ?? "").trim();
  const element = (tag, properties, ...children) => {
    const node = Object.assign(document.createElement(tag), properties);
    node.append(...children);
    return node;
  };

  // A word may have any ending, and "leave-out" is "leave out".
  const pattern = (text) => {
    const words = text.match(/[^-–\s"“”]+/g)?.map((word) => word.replace(/[$()*+.?[\\\]^{|}/]/g, "\\$&").replace(/(?<=\p{L}{3}[^s])s$/u, ""));
    return words && new RegExp(`(?<![\\p{L}\\p{N}])${words.join("\\p{L}?[-–\\s]+").replace(/['’]/g, "['’]")}\\p{L}*`, "giu");
  };
  const phrase = pattern(query);
  const terms = query.split(/\s+/).map(pattern).filter(Boolean);
  const count = (wanted, text) => text.match(wanted)?.length ?? 0;
  const hits = (text) => count(phrase, text) + terms.reduce((sum, term) => sum + Math.min(count(term, text), 3), 0) / 10;

  // A term counts most where it is defined, which the lessons do in bold, and least in code.
  function result([page, parts]) {
    const sections = parts.map(({ id, heading, defined, prose, code }) => ({
      id,
      heading,
      text: `${prose} ${code}`.replace(/\\\[.*?\\\]/gs, "…").replace(/\\[()]/g, "").replace(/\s+/g, " "),
      score: 10 * Math.min(count(phrase, defined), 1) + 3 * hits(heading) + hits(prose) + hits(code) / 10,
    }));
    if (!terms.every((term) => sections.some(({ heading, text }) => count(term, `${heading} ${text}`)))) return [];
    const title = sections[0].heading;
    const weight = page.startsWith("lessons/") ? 1 : page.includes("/reference/") ? 0.2 : 0.5;
    const score = weight * sections.reduce((sum, section) => sum + section.score, 50 * hits(title));
    return { page, title, score, best: sections.reduce((best, section) => (section.score > best.score ? section : best)) };
  }

  function excerpt(text) {
    const [hit] = [phrase, ...terms].flatMap((wanted) => [...text.matchAll(wanted)]);
    if (!hit) return [text.slice(0, 200), "…"];
    const before = text.slice(0, hit.index).replace(/^.*?\s(?=.{80,100}$)/, "… ");
    const after = text.slice(hit.index + hit[0].length).replace(/^(.{120,}?)\s.*/, "$1 …");
    return [before, element("mark", {}, hit[0]), after];
  }

  function show() {
    for (const box of document.querySelectorAll("input[name=q]")) box.value = query;
    if (!phrase) return;
    const results = Object.entries(pages).flatMap(result).sort((a, b) => b.score - a.score);
    const items = results.map(({ page, title, best }) => {
      const name = best.heading === title ? title : `${title} › ${best.heading}`;
      const link = element("a", { href: `${encodeURI(page)}#${best.id}` }, name);
      return element("li", {}, link, element("p", { className: "context" }, ...excerpt(best.text)));
    });
    const summary = `${results.length || "No"} ${results.length === 1 ? "page mentions" : "pages mention"} “${query}”.`;
    document.getElementById("search-results").append(element("p", {}, summary), element("ul", { className: "search" }, ...items));
  }
  if (document.readyState === "loading") document.addEventListener("DOMContentLoaded", show);
  else show();
}
