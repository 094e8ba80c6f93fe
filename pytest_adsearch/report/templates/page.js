// Choosing a pattern, copying its command, and the page's own controls.

async function copyCommand(button) {
  const command = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(command.textContent);
    button.textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(command);
    button.textContent = "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

function startTest(section) {
  const buttons = [...section.querySelectorAll(".matrix button")];
  const articles = [...section.querySelectorAll(".matrix ~ .finding")];
  const data = JSON.parse(section.querySelector("script").textContent);
  const test = { section, data, chosen: null, choose };
  const started = new Set();

  function choose(place) {
    test.chosen = place;
    buttons.forEach((button, each) => {
      articles[each].hidden = each !== place;
      button.tabIndex = each === place ? 0 : -1;
      button.setAttribute("aria-expanded", each === place);
      button.closest("tr").classList.toggle("chosen", each === place);
    });
    if (!started.has(place)) {
      started.add(place);
      for (const template of articles[place].querySelectorAll("template")) {
        template.replaceWith(document.importNode(template.content, true));
      }
      articles[place].querySelector(".copy")?.addEventListener("click", (event) => copyCommand(event.target));
      startPlayer(articles[place]);
    }
    const [row, matrix] = [buttons[place].closest("tr"), buttons[place].closest(".matrix")];
    const header = matrix.querySelector("thead").offsetHeight;
    const lowest = row.offsetTop + row.offsetHeight - matrix.clientHeight;
    matrix.scrollTop = Math.min(Math.max(matrix.scrollTop, lowest), row.offsetTop - header);
    section.dispatchEvent(new Event("choose"));
  }

  buttons.forEach((button, place) => {
    button.closest("tr").addEventListener("click", () => {
      choose(place);
      button.focus({ preventScroll: true });
      history.replaceState(null, "", `#${articles[place].id}`);
    });
    button.addEventListener("keydown", (event) => {
      const next = { ArrowUp: place - 1, ArrowDown: place + 1, Home: 0, End: buttons.length - 1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      buttons[next]?.click();
    });
  });
  function followLink() {
    const linked = articles.findIndex((article) => `#${article.id}` === location.hash);
    if (linked < 0) return;
    choose(linked);
    section.scrollIntoView();
  }
  for (const article of section.querySelectorAll(".regressed > .finding")) {
    article.querySelector(".copy")?.addEventListener("click", (event) => copyCommand(event.target));
    startPlayer(article);
  }
  if (articles.length) choose(articles.findIndex((article) => !article.hidden));
  addEventListener("hashchange", followLink);
  followLink();
  startExplorer(test);
}

document.querySelectorAll(".test").forEach(startTest);

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.addEventListener("change", () => dispatchEvent(new Event("restyle")));
document.getElementById("theme").addEventListener("click", () => {
  const settings = document.documentElement.dataset;
  settings.theme = (settings.theme ? settings.theme === "dark" : prefersDark.matches) ? "light" : "dark";
  dispatchEvent(new Event("restyle"));
});

const jump = document.getElementById("jump");
if (jump) {
  jump.addEventListener("change", () => document.getElementById(jump.value).scrollIntoView());
  const atTop = new IntersectionObserver(
    (entries) => entries.forEach((entry) => entry.isIntersecting && (jump.value = entry.target.id)),
    { rootMargin: "-12% 0px -87% 0px" },
  );
  document.querySelectorAll("main > section").forEach((section) => atTop.observe(section));
}
