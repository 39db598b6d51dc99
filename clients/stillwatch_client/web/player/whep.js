// A WHEP player.

import { api, request } from "../api.js";
import { onAbort, sleep } from "../lifetime.js";
import { keepPlaying } from "./video.js";

const GATHER_MS = 1000;
const HANG_UP_MS = 2000;
const FIRST_FRAME_S = 8;
const MOST_LOST = 0.15; // of the packets in a second: such a link needs a smaller stream, which the WebSocket has
const LOSSY_S = 3;
const STALL_S = 3; // even an idle camera's stream has several frames a second

/** @type {WeakMap<RTCPeerConnection, Promise<URL | null>>} */
const sessions = new WeakMap();

/** A peer connection with the service's STUN and TURN servers, closed on abort. */
export async function newPeer(/** @type {AbortSignal} */ signal) {
  const { items } = await api("ice-servers", { signal });
  const peer = new RTCPeerConnection({ iceServers: items, bundlePolicy: "max-bundle" });
  onAbort(signal, () => hangUp(peer));
  return peer;
}

/** The session goes first: closing the connection would end it too, and leave nothing to delete. */
async function hangUp(/** @type {RTCPeerConnection} */ peer) {
  const session = await sessions.get(peer);
  const options = { method: "DELETE", keepalive: true, signal: AbortSignal.timeout(HANG_UP_MS) };
  if (session) await fetch(session, options).catch(() => {});
  peer.close();
}

/**
 * Posts the offer of a peer from `newPeer` and takes the answer. The session is deleted when the peer closes.
 * @param {RTCPeerConnection} peer
 * @param {URL} url
 * @param {AbortSignal} signal
 */
export async function negotiate(peer, url, signal) {
  await peer.setLocalDescription();
  // With no STUN or TURN server there is nothing to wait for: the service learns our address from our first check.
  if (peer.getConfiguration().iceServers?.length) await Promise.race([gathered(peer), sleep(GATHER_MS, signal)]);
  signal.throwIfAborted();
  const headers = { "Content-Type": "application/sdp" };
  const reply = request(url, { method: "POST", headers, body: peer.localDescription?.sdp });
  sessions.set(
    peer,
    reply.then(({ headers }) => new URL(headers.get("Location") ?? "", url)).catch(() => null),
  );
  await peer.setRemoteDescription({ type: "answer", sdp: await (await reply).text() });
}

/**
 * Plays until the signal is aborted, or throws when frames do not come or stop coming.
 * @param {HTMLVideoElement} video
 * @param {URL} url
 * @param {AbortSignal} signal
 */
export async function playWhep(video, url, signal) {
  const peer = await newPeer(signal);
  const { receiver } = peer.addTransceiver("video", { direction: "recvonly" });
  receiver.jitterBufferTarget = 0;
  video.srcObject = new MediaStream([receiver.track]);
  await negotiate(peer, url, signal);
  let [before, stalledS, lossyS] = [await counts(receiver), 0, 0];
  while (!signal.aborted) {
    keepPlaying(video);
    const now = await counts(receiver);
    stalledS = now.frames > before.frames ? 0 : stalledS + 1;
    lossyS = now.lost - before.lost > MOST_LOST * (now.packets - before.packets) ? lossyS + 1 : 0;
    before = now;
    const ended = peer.connectionState === "failed" || receiver.transport?.state === "closed";
    if (ended || lossyS >= LOSSY_S || stalledS > (now.frames ? STALL_S : FIRST_FRAME_S)) {
      throw new Error("No video comes over WebRTC.");
    }
    await sleep(1000, signal);
  }
}

/** @param {RTCPeerConnection} peer */
function gathered(peer) {
  return new Promise((resolve) => peer.addEventListener("icecandidate", ({ candidate }) => candidate || resolve(null)));
}

/** @param {RTCRtpReceiver} receiver */
async function counts(receiver) {
  const report = [...(await receiver.getStats()).values()].find(({ type }) => type === "inbound-rtp");
  return { frames: report?.framesDecoded ?? 0, packets: report?.packetsReceived ?? 0, lost: report?.packetsLost ?? 0 };
}
