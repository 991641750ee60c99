// On an expert's own device: the answer sheet over HTTP, and a list of questions that follows the meeting.
import {Sheet} from './sheet.js';

const RETRY_MS = 1500;
const page = JSON.parse(document.body.dataset.page);
const form = document.querySelector('form');
const pause = () => new Promise(done => setTimeout(done, RETRY_MS));

// The draft outlives a reload, and so does an answer that was kept but has not arrived yet.
function remember(message) {
  try {
    if (message) localStorage.setItem(page.storage, JSON.stringify(message));
    else localStorage.removeItem(page.storage);
  } catch { /* A private window may have no storage; the sheet works without it. */ }
}

function remembered() {
  try { return JSON.parse(localStorage.getItem(page.storage)) ?? {}; } catch { return {}; }
}

async function deliver(sheet, message) {
  remember(message);
  const body = JSON.stringify({...message, round: page.round});
  while (sheet.serial === message.serial) {
    let reply;
    try {
      const response = await fetch(location.pathname, {method: 'POST', body, signal: AbortSignal.timeout?.(10000)});
      if (response.status >= 500) throw new Error(response.statusText);
      reply = response.status === 404 ? {refused: 'This link or this question has been withdrawn.'} : await response.json();
    } catch {
      sheet.say(`No connection. ${message.keep ? 'Your answer has not arrived yet. ' : ''}Trying again; leave this open.`);
      // With no connection nothing can be checked, so the expert may go on. Keeping the answer checks it all.
      if (sheet.leaving) return sheet.show({serial: message.serial});
      await pause();
      continue;
    }
    if (message.keep) remember(reply.kept ? null : {...message, keep: undefined});
    return reply.kept ? location.replace('./') : sheet.show({...reply, serial: message.serial});
  }
}

async function follow() {
  for (;;) {
    await pause();
    try {
      const response = await fetch('state');
      if (response.status < 500 && await response.text() !== page.state) return location.reload();
    } catch { /* The next try may find the connection back. */ }
  }
}

// The phone's own Back button goes one screen back. One spare entry in the history catches it.
function followHistory(sheet) {
  const isFirst = () => sheet.button('back').hidden;
  sheet.moved = () => isFirst() || history.state || history.pushState('sheet', '');
  onpopstate = () => history.state || (isFirst() ? history.back() : sheet.back());
  sheet.moved();
}

if (form) {
  const {typed, step, keep} = remembered();
  const sheet = new Sheet(form, {draft: typed, step, earlier: page.earlier}, message => deliver(sheet, message));
  followHistory(sheet);
  if (keep) sheet.keep(keep, typed);
  else sheet.ask();
} else {
  follow();
}
