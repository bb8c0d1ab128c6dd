// Shows the view that the address names. A view gets a signal, which aborts when the user leaves it.

import { showJob } from "./job/view.js";
import { showJobs } from "./jobs/view.js";
import { showSubmission } from "./submit/view.js";

const main = document.querySelector("main");
let current = null;

function route(event) {
  current?.abort();
  current = new AbortController();
  const id = location.hash.match(/^#\/jobs\/(\w+)$/)?.[1];
  const section = location.hash === "#/new" ? "#/new" : "#/";
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.getAttribute("href") === section ? "page" : null;
  }
  if (id) showJob(main, id, current.signal);
  else (section === "#/new" ? showSubmission : showJobs)(main, current.signal);
  const heading = main.querySelector("h1");
  document.title = `${heading.textContent} · dspg-service`;
  heading.tabIndex = -1;
  if (event) heading.focus();
}

addEventListener("hashchange", route);
route();
