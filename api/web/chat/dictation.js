/** Speech to text, by the browser's own recogniser. */

import { iconButton } from "../ui/controls.js";

/**
 * Undefined where the browser has none.
 * @param {HTMLTextAreaElement} input @param {() => void} onText @param {(why: string) => void} onFailure
 */
export function dictation(input, onText, onFailure) {
  const browser = /** @type {any} */ (window);
  const Recognition = browser.SpeechRecognition ?? browser.webkitSpeechRecognition;
  if (!Recognition) return undefined;

  /** @type {{ stop(): void, abort(): void } | undefined} */
  let listening;
  const button = iconButton("microphone", "Dictate", () => (listening ? listening.stop() : start()));
  button.ariaPressed = "false";

  function start() {
    const before = input.value.replace(/\S$/, "$& ");
    const recognition = Object.assign(new Recognition(), {
      lang: navigator.language,
      interimResults: true,
      continuous: true,
    });
    recognition.onresult = (/** @type {{ results: Iterable<{ transcript: string }[]> }} */ { results }) => {
      input.value = before + [...results].map((result) => result[0].transcript).join("");
      onText();
    };
    recognition.onerror = (/** @type {{ error: string }} */ { error }) => {
      if (error !== "aborted")
        onFailure(
          error === "not-allowed"
            ? "The browser may not use the microphone."
            : `Dictation stopped: ${error}.`,
        );
    };
    recognition.onend = () => ([listening, button.ariaPressed] = [undefined, "false"]);
    recognition.start();
    [listening, button.ariaPressed] = [recognition, "true"];
  }
  return { button, stop: () => listening?.abort() };
}
