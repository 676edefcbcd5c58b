// Shows the report of the job that the address names.
import { path, send } from "./api.js";

try {
  const response = await send(path`jobs/${location.hash.slice(1)}/report`);
  document.querySelector("iframe").srcdoc = await response.text();
} catch (error) {
  document.body.textContent = error.message;
}
