// The command that starts a remote worker, for a POSIX shell.

/** @param {string} word */
function quoted(word) {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/**
 * @param {Record<string, string | number | boolean | null | undefined>} values `true` gives a bare flag
 * @param {(name: string) => string} spell
 */
function assignments(values, spell) {
  const given = Object.entries(values).filter(([, value]) => value || value === 0);
  return given.map(([name, value]) => (value === true ? spell(name) : `${spell(name)}=${quoted(String(value))}`));
}

/**
 * Secrets go in the environment, where other users of the machine cannot list them.
 * @param {{source: string, token: string, password: string}} worker
 * @param {Record<string, string | number | boolean | null | undefined>} flags
 */
export function workerCommand({ source, token, password }, flags) {
  return [
    ...assignments({ STILLWATCH_TOKEN: token, STILLWATCH_CAMERA_PASSWORD: password }, (name) => name),
    "stillwatch camera",
    ...assignments(flags, (name) => `--${name.replaceAll("_", "-")}`),
    ...(source.startsWith("-") ? ["--"] : []),
    quoted(source),
  ].join(" ");
}
