// The verdicts: those of group_review.tsv as mrfseg read it, and over them this browser's edits.
//
// A state is [verdict, note]. An edit has its own as `now`, the file's that it changed as `base`,
// and as `saved` the last that went into a download. It is stored with the `result` that was
// looked at and the `stamp` of the file. An edit that a newer file or result may have overtaken
// is set aside: it counts only if the user asks for it.
class Verdicts {
  // All pages on a disk share one storage, so the page's path tells the studies apart.
  prefix = `mrfseg:${location.pathname}:`;
  isStored = true;
  lines = new Map();

  constructor() {
    for (const cells of study.rows) this.lines.set(cells[0], [...(this.lines.get(cells[0]) ?? []), cells]);
    this.load();
  }

  // mrfseg reads a note as a spreadsheet's cell, which can change its spaces and apostrophes.
  static plain = (note) => note.normalize("NFKC").replace(/^'+|'+$|^n\/a$|\s/gi, "");
  static same = (a, b) => a?.[0] === b[0] && Verdicts.plain(a[1]) === Verdicts.plain(b[1]);
  static isBlank = (cell) => /^(n\/a)?$/i.test(cell);

  // The row that holds a scan's note, of the several that it may have.
  noted(scan) {
    const lines = this.lines.get(scan.name) ?? [];
    return lines.find((cells) => !Verdicts.isBlank(cells[2])) ?? lines[0];
  }

  inFile(scan) {
    const note = this.noted(scan)?.[2] ?? "";
    return [scan.verdict ?? "", Verdicts.isBlank(note) ? "" : note];
  }

  of(scan) {
    return this.edits.get(scan)?.now ?? this.inFile(scan);
  }

  // Whether the verdict is still that which was given on an earlier result.
  isOutdated(scan) {
    return Boolean(scan.redone) && !this.edits.has(scan);
  }

  get unsaved() {
    return [...this.edits.values()].filter((edit) => !Verdicts.same(edit.saved, edit.now)).length;
  }

  storage(use) {
    try {
      return use(localStorage);
    } catch (error) {
      if (!(error instanceof SyntaxError)) this.isStored = false;
    }
  }

  load() {
    [this.edits, this.aside] = [new Map(), new Map()];
    const keys = new Set(this.storage(Object.keys));
    for (const scan of study.scans.filter((one) => keys.has(this.prefix + one.name))) {
      const edit = this.storage((storage) => JSON.parse(storage.getItem(this.prefix + scan.name)));
      if (!Array.isArray(edit?.now)) continue;
      const file = this.inFile(scan);
      // An edit that was saved and is not in a newer file has been taken out of it.
      const isUntouched = Verdicts.same(edit.base, file) && (!edit.saved || edit.stamp === study.stamp);
      const undoesSaved = edit.saved && isUntouched && !Verdicts.same(edit.saved, file);
      if (Verdicts.same(edit.now, file) && !undoesSaved) this.keep(scan, null);
      else if (edit.result !== scan.result) this.aside.set(scan, edit);
      else if (isUntouched) this.edits.set(scan, edit);
      else if (Verdicts.same(edit.saved, file)) this.set(scan, edit.now, null);
      else this.aside.set(scan, edit);
    }
  }

  keep(scan, edit) {
    const key = this.prefix + scan.name;
    this.aside.delete(scan);
    if (edit) this.edits.set(scan, edit);
    else this.edits.delete(scan);
    this.storage((storage) => (edit ? storage.setItem(key, JSON.stringify(edit)) : storage.removeItem(key)));
  }

  set(scan, [verdict, note], saved = this.edits.get(scan)?.saved) {
    const [now, base] = [[verdict, note.replace(/\s+/g, " ").trim()], this.inFile(scan)];
    const isEdit = !Verdicts.same(now, base) || (saved && !Verdicts.same(saved, base));
    this.keep(scan, isEdit ? { now, base, saved, result: scan.result, stamp: study.stamp } : null);
  }

  judge(scan, verdict) {
    let note = this.of(scan)[1];
    // mrfseg takes a verdict for one on the new result only if its row has changed.
    if (scan.redone && verdict && Verdicts.same([verdict, note], this.inFile(scan))) {
      note += ` (seen again ${new Date().toISOString().slice(0, 10)})`;
    }
    this.set(scan, [verdict, note]);
  }

  // Return the text of the whole file, with every row and column that mrfseg read.
  save() {
    const changed = new Map(study.rows.map((cells) => [cells, [...cells]]));
    for (const [scan, edit] of [...this.edits].sort(([a], [b]) => a.name.localeCompare(b.name, "en", { numeric: true }))) {
      const [verdict, note] = edit.now;
      const lines = this.lines.get(scan.name);
      if (lines) {
        if (verdict !== edit.base[0]) for (const cells of lines) changed.get(cells)[1] = verdict;
        changed.get(this.noted(scan))[2] = note;
      } else if (verdict || note) {
        changed.set(scan, [scan.name, verdict, note, ...study.header.slice(3).fill("")]);
      }
      this.keep(scan, { ...edit, saved: edit.now, stamp: study.stamp });
    }
    const cell = (text) => {
      // A spreadsheet must take no text for a formula. mrfseg removes the mark again.
      const safe = /^[=+@-]./.test(text) && !/^[+-][\d.,]+$/.test(text) ? `'${text}` : text || "n/a";
      return /["\t]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
    };
    return [study.header, ...changed.values()].map((cells) => `${cells.map(cell).join("\t")}\n`).join("");
  }
}
