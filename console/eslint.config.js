import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

// Users' text reaches the page only as text nodes.
const markup = ["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property }));

export default typescript.config(js.configs.recommended, ...typescript.configs.strict, {
  languageOptions: { globals: { ...globals.browser, ...globals.node } },
  rules: { "no-restricted-properties": ["error", ...markup] },
});
