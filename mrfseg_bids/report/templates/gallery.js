// The gallery: a card for each scan, one page of them at a time. The keys act on the current card.
function startGallery(verdicts) {
  const PAGE = 50;
  const FIGURES = { gm_ml: "GM", wm_ml: "WM", csf_ml: "CSF", lesion_ml: "lesions" };
  const gallery = document.querySelector("#gallery");
  const part = (name) => gallery.querySelector(`.${name}`);
  const list = part("cards");
  const verdictOf = (scan) => verdicts.of(scan)[0];
  const isOpen = (scan) => !verdictOf(scan) || verdicts.isOutdated(scan);
  const views = {
    all: () => true,
    open: isOpen,
    doubtful: (scan) => scan.reasons.length,
    pass: (scan) => verdictOf(scan) === "pass",
    fail: (scan) => verdictOf(scan) === "fail",
    aside: (scan) => verdicts.aside.has(scan),
  };
  // A view keeps its scans until another is chosen, so that Back can undo a slip.
  let [scans, current, first] = [[], 0, null];
  const currentCard = () => list.children[current - first];
  const picture = (scan) => `${scan.strip}?${scan.result}${part("overlay-on").checked ? "" : "#plain"}`;

  function card(scan) {
    const made = gallery.querySelector("template").content.firstElementChild.cloneNode(true);
    const values = scan.values.split(" ");
    const figures = Object.entries(FIGURES).map(([column, title]) => [title, values[study.columns.indexOf(column)]]);
    const tags = scan.tags.filter((tag) => tag !== "corrected");
    made.querySelector("h3").append(linked(scan, { target: "_blank" }));
    made.querySelector(".edited").hidden = !scan.corrected;
    made.querySelector(".facts").append(
      `${figures.filter(([, ml]) => ml && ml !== "n/a").map((pair) => pair.join(" ")).join(", ")} ml`,
      ...tags.map((tag) => element("span", { className: "tag", title: scan.notes.join(" ") }, tag)),
    );
    made.querySelector(".reasons").append(scan.reasons.join(" "));
    made.querySelector("input").ariaLabel = `Note on ${scan.name}`;
    if (scan.strip) {
      // The second copy shows the right half of an enlarged strip.
      const copies = [`Overlays of ${scan.name}`, ""].map((alt) => element("img", { alt, loading: "lazy", src: picture(scan) }));
      copies[0].onerror = () => made.querySelector(".strip").replaceChildren("Its pictures are not here: keep this page in the output folder.");
      made.querySelector(".strip").replaceChildren(...copies);
    }
    return made;
  }

  function refresh() {
    for (const [index, one] of [...list.children].entries()) {
      const scan = scans[first + index];
      const [verdict, note] = verdicts.of(scan);
      const [input, aside] = [one.querySelector("input"), verdicts.aside.get(scan)];
      one.dataset.verdict = verdicts.isOutdated(scan) ? "" : verdict;
      one.ariaCurrent = first + index === current ? "true" : null;
      for (const word of ["pass", "fail"]) one.querySelector(`[data-do=${word}]`).ariaPressed = one.dataset.verdict === word;
      if (input !== document.activeElement) input.value = note;
      one.querySelector(".aside").textContent = aside ? `Set aside from this browser: ${aside.now[0] || "no verdict"}${aside.now[1] && `, “${aside.now[1]}”`}.` : "";
    }
    const judged = study.scans.filter((scan) => !isOpen(scan));
    const failed = judged.filter(views.fail).length;
    const unsaved = verdicts.unsaved;
    Object.assign(gallery.querySelector("progress"), { max: study.scans.length, value: judged.length });
    part("tally").textContent = `${number(judged.length - failed)} pass, ${number(failed)} fail, ${number(study.scans.length - judged.length)} to do`;
    part("place").textContent = scans.length ? `${number(current + 1)} of ${number(scans.length)}` : "none";
    part("unsaved").textContent = unsaved ? ` (${number(unsaved)} unsaved)` : "";
    part("save").classList.toggle("due", unsaved > 0);
    part("saved").hidden = unsaved > 0 || !verdicts.edits.size;
    part("unstored").hidden = verdicts.isStored;
    part("overtaken").hidden = !verdicts.aside.size;
    part("overtaken").querySelector("b").textContent = number(verdicts.aside.size);
    gallery.querySelector("[data-do=earlier]").disabled = first === 0;
    gallery.querySelector("[data-do=later]").disabled = first + PAGE >= scans.length;
  }

  function go(index, scroll = true) {
    current = Math.max(0, Math.min(index, scans.length - 1));
    if (first !== current - (current % PAGE)) {
      first = current - (current % PAGE);
      list.replaceChildren(...scans.slice(first, first + PAGE).map(card));
    }
    // The next strips are ready before a key asks for them.
    for (const one of [...list.children].slice(current - first, current - first + 4)) one.querySelector("img")?.removeAttribute("loading");
    refresh();
    if (scroll && scans.length) list.scrollTop = currentCard().offsetTop;
  }

  function choose() {
    const [view, wanted] = [views[part("view").value], part("find").value.trim().toLowerCase()];
    scans = study.scans.filter((scan) => view(scan) && [scan.name, ...scan.tags].join(", ").toLowerCase().includes(wanted));
    first = null;
    go(scans.findIndex(isOpen));
  }

  function judge(verdict) {
    verdicts.judge(scans[current], verdict);
    go(verdict ? current + 1 : current);
  }

  function showOverlay() {
    for (const [index, one] of [...list.children].entries()) {
      for (const image of one.querySelectorAll("img")) image.src = picture(scans[first + index]);
    }
  }

  function settle(use) {
    for (const [scan, edit] of [...verdicts.aside]) use ? verdicts.set(scan, edit.now) : verdicts.keep(scan, null);
    refresh();
  }

  const actions = {
    pass: () => judge("pass"),
    fail: () => judge("fail"),
    clear: () => judge(""),
    next: () => go(current + 1),
    back: () => go(current - 1),
    earlier: () => go(first - PAGE),
    later: () => go(first + PAGE),
    note: () => currentCard().querySelector("input").focus(),
    overlay: () => part("overlay-on").click(),
    zoom: () => part("zoom-on").click(),
    restore: () => settle(true),
    discard: () => settle(false),
    save() {
      const href = URL.createObjectURL(new Blob([verdicts.save()], { type: "text/tab-separated-values" }));
      element("a", { href, download: "group_review.tsv" }).click();
      refresh();
    },
  };
  const keys = { p: "pass", f: "fail", c: "clear", n: "next", arrowright: "next", b: "back", arrowleft: "back", t: "note", o: "overlay", z: "zoom", s: "save" };

  function isInSight() {
    const [box, frame] = [currentCard().querySelector(".strip"), list].map((one) => one.getBoundingClientRect());
    const seen = Math.min(box.bottom, frame.bottom, innerHeight) - Math.max(box.top, frame.top, 0);
    return seen >= Math.min(box.height, frame.height, innerHeight) / 3;
  }

  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    if (event.target.matches("input:not([type=checkbox]), select")) {
      if (["Enter", "Escape"].includes(event.key) && gallery.contains(event.target)) event.target.blur();
      return;
    }
    const action = keys[event.key.toLowerCase()];
    if (!action || (!scans.length && action !== "save")) return;
    if (event.key.startsWith("Arrow") && event.target.closest(".rows, .scroll")) return;
    event.preventDefault();
    if (event.repeat && !["next", "back"].includes(action)) return;
    if (action === "save" || isInSight()) return actions[action]();
    // No scan gets a verdict unseen: the key only brings it back.
    gallery.scrollIntoView();
    go(current);
  });

  function select(event) {
    const index = [...list.children].indexOf(event.target.closest(".card"));
    if (index >= 0) go(first + index, false);
  }
  gallery.addEventListener("click", (event) => {
    const action = event.target.closest("[data-do]")?.dataset.do;
    // A double click must not judge the next scan too.
    if (event.detail > 1 && ["pass", "fail"].includes(action)) return;
    select(event);
    actions[action]?.();
  });
  list.addEventListener("focusin", select);
  list.addEventListener("input", (event) => {
    verdicts.set(scans[current], [verdictOf(scans[current]), event.target.value]);
    refresh();
  });
  part("view").addEventListener("change", (event) => (choose(), event.target.blur()));
  part("find").addEventListener("input", choose);
  part("overlay-on").addEventListener("change", showOverlay);
  part("zoom-on").addEventListener("change", () => go(current));
  // Another tab has the same study open.
  addEventListener("storage", (event) => event.key?.startsWith(verdicts.prefix) && (verdicts.load(), refresh()));
  addEventListener("beforeunload", (event) => !verdicts.isStored && verdicts.unsaved && event.preventDefault());
  if (location.protocol === "file:") part("folder").textContent = `, ${folderOfPage()}`;
  choose();
}

function folderOfPage() {
  const path = location.pathname.replace(/\/[^/]*$/, "");
  try {
    return decodeURIComponent(path);
  } catch {
    return path;
  }
}

const verdicts = new Verdicts();
startGallery(verdicts);
startTable((scan) => verdicts.of(scan)[0]);
