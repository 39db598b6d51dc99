// A page's connection to the service, for a call or for a webcam alone.

import { apiUrl } from "../api.js";
import { onAbort, sleep } from "../lifetime.js";
import { negotiate } from "../player/whep.js";

/**
 * @typedef {Record<string, number>} Conditions
 * @typedef {Record<"kbps" | "sound_kbps" | "received_fps" | "shown_fps" | "delay_ms" | "psnr", number | null>} Figures
 * @typedef {{state: "preparing" | "echo" | "call", figures: Figures | null, link: Conditions, trace_left_s: number}} Report
 * @typedef {Partial<Report> & {problem?: string, ended?: string}} Message
 * @typedef {{invitation: string, url: string | null, expires: string, ice_servers: RTCIceServer[],
 *   presets: Record<string, Conditions>}} Call
 */

const CONNECT_MS = 15000;
const SILENCE_MS = 10000;
const NO_ROUTE =
  "No WebRTC connection to the service comes up. It needs UDP; behind NAT or Docker, " +
  "its webrtc.address and webrtc.ports must be set.";

/**
 * A peer connection that closes on abort, or when the tab does.
 * @param {RTCIceServer[]} iceServers
 * @param {AbortSignal} signal
 */
export function openPeer(iceServers, signal) {
  const peer = new RTCPeerConnection({ iceServers, bundlePolicy: "max-bundle" });
  addEventListener("pagehide", () => peer.close(), { signal });
  onAbort(signal, () => peer.close());
  return peer;
}

/**
 * Resolves once the peer is connected.
 * @param {RTCPeerConnection} peer
 * @param {string} path where its offer goes
 * @param {AbortSignal} signal
 */
export async function connect(peer, path, signal) {
  await negotiate(peer, apiUrl(path), signal);
  for (const sender of peer.getSenders().filter(({ track }) => track?.kind === "video")) {
    // Otherwise a browser starts with a smaller picture, and changes its size as it goes.
    const parameters = { ...sender.getParameters(), degradationPreference: "maintain-resolution" };
    await sender.setParameters(/** @type {RTCRtpSendParameters} */ (parameters)).catch(() => {});
  }
  const deadline = performance.now() + CONNECT_MS;
  while (peer.connectionState !== "connected") {
    signal.throwIfAborted();
    if (performance.now() > deadline) throw new Error(NO_ROUTE);
    await sleep(50, signal);
  }
}

/**
 * Resolves when the connection has ended, or on abort.
 * @param {RTCPeerConnection} peer
 * @param {AbortSignal} signal
 * @param {() => boolean} alive a further sign of life
 */
export async function ended(peer, signal, alive = () => true) {
  const isUp = () => peer.connectionState !== "failed" && peer.getSenders()[0]?.transport?.state === "connected";
  while (!signal.aborted && isUp() && alive()) await sleep(250, signal);
}

/** One stay in a room. */
export class Participant {
  #peer;
  #channel;
  #signal;
  #heardAt = Number.POSITIVE_INFINITY;

  /**
   * @param {Call} call
   * @param {MediaStream} webcam
   * @param {(message: Message) => void} told
   * @param {AbortSignal} signal
   */
  constructor(call, webcam, told, signal) {
    const peer = openPeer(call.ice_servers, signal);
    const sound = peer.addTransceiver(webcam.getAudioTracks()[0] ?? "audio", { streams: [webcam] }).receiver;
    const result = peer.addTransceiver(webcam.getVideoTracks()[0], { streams: [webcam] }).receiver;
    const original = peer.addTransceiver("video", { direction: "recvonly" }).receiver;
    this.result = new MediaStream([result.track, sound.track]);
    this.original = new MediaStream([original.track]);
    this.path = `calls/${encodeURIComponent(call.invitation)}/seats`;
    this.#peer = peer;
    this.#signal = signal;
    this.#channel = peer.createDataChannel("call", { negotiated: true, id: 0 });
    this.#channel.onmessage = ({ data }) => {
      this.#heardAt = performance.now();
      told(JSON.parse(data));
    };
  }

  /** Resolves when the connection has ended, and throws if there never was one. */
  async stay() {
    await connect(this.#peer, this.path, this.#signal);
    this.#heardAt = performance.now();
    await ended(this.#peer, this.#signal, () => performance.now() - this.#heardAt < SILENCE_MS);
  }

  /** @param {{link?: Conditions, smooth?: boolean, muted?: boolean} | ArrayBuffer} command an ArrayBuffer is a trace */
  send(command) {
    if (this.#channel.readyState !== "open") return;
    if (command instanceof ArrayBuffer) this.#channel.send(command);
    else this.#channel.send(JSON.stringify(command));
  }
}
