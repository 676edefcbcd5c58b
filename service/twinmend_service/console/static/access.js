// Asking for an API key.
import { key } from "./api.js";

const dialog = document.querySelector("dialog");
const forget = document.getElementById("forget");

/** Return an error's message. If another key could help, also ask for one. */
export function explain(error) {
  if ((error.status === 401 || (error.status === 403 && key.get())) && !dialog.open) {
    const reason = error.status === 403 ? `Sorry, ${error.message}.` : "That key is not valid.";
    document.getElementById("key-reason").textContent = key.get() ? reason : "";
    dialog.showModal();
  }
  return error.message;
}

export function whenKeyChanges(react) {
  forget.hidden = !key.get();
  forget.addEventListener("click", () => {
    key.forget();
    location.reload();
  });
  dialog.addEventListener("submit", (event) => {
    event.preventDefault();
    key.set(event.target.elements.key.value);
    event.target.reset();
    forget.hidden = false;
    dialog.close();
    react();
  });
}
