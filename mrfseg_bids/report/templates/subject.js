for (const viewer of document.querySelectorAll(".viewer:has([type=radio])")) {
  const showEcho = () => {
    const chosen = viewer.querySelector("[type=radio]:checked").value;
    for (const layer of viewer.querySelectorAll("[data-echo]")) {
      layer.toggleAttribute("hidden", layer.dataset.echo !== chosen);
    }
  };
  viewer.addEventListener("change", showEcho);
  window.addEventListener("pageshow", showEcho); // Going back restores the radio buttons.
  viewer.addEventListener("click", (event) => event.target.closest(".tile")?.classList.toggle("large"));
}

document.addEventListener("keydown", (event) => {
  if (event.key.toLowerCase() !== "o" || event.ctrlKey || event.metaKey || event.altKey) return;
  const switches = [...document.querySelectorAll(".show-overlay")];
  const show = !switches.some((box) => box.checked);
  for (const box of switches) box.checked = show;
});

for (const button of document.querySelectorAll(".copy")) {
  button.hidden = false;
  button.addEventListener("click", async () => {
    const methods = button.closest(".scan").querySelector(".methods");
    getSelection().selectAllChildren(methods);
    try {
      await navigator.clipboard.writeText(methods.innerText);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected";
    }
  });
}
