// Runs an answer sheet. Every message carries what is in the boxes at that moment, so no keystroke can be missed.
// The server does all the arithmetic, and its reply to the latest message is the only one that is shown.

const PAUSE_MS = 120;
const newKey = () => crypto.getRandomValues(new BigUint64Array(1))[0].toString(16);

export class Sheet {
  // `send` gets {serial, typed, step}, and `keep` (a key for the answer) when the answer is to be kept.
  constructor(form, {draft, step, earlier}, send) {
    Object.assign(this, {form, send, earlier, step: step || 0, serial: 0, ok: false, keeping: false, unrepaired: {}});
    this.boxes = [...form.querySelectorAll('[name]')];
    this.steps = [...form.querySelectorAll('section')];
    this.feedback = form.querySelector('.feedback');
    this.fill(draft || {});
    form.oninput = event => this.edited(event.target);
    form.onchange = () => this.timer && this.ask();
    form.onclick = event => this.clicked(event.target.closest('button'));
    form.onsubmit = event => { event.preventDefault(); this.forward(); };
    form.onkeydown = event => this.entered(event);
    this.arrange();
  }

  // After a repair the boxes show the new numbers, but the record keeps those that were typed.
  typed() {
    const filled = this.boxes.filter(box => box.type === 'checkbox' ? box.checked : box.value);
    return {...Object.fromEntries(filled.map(box => [box.name, box.value])), ...this.unrepaired};
  }

  showRepair(repaired) {
    for (const [name, text] of Object.entries(this.unrepaired)) this.form.elements[name].value = text;
    this.unrepaired = {};
    for (const [name, text] of Object.entries(repaired)) {
      this.unrepaired[name] = this.form.elements[name].value;
      this.form.elements[name].value = text;
    }
  }

  fill(typed) {
    this.unrepaired = {};
    for (const box of this.boxes) {
      if (box.type === 'checkbox') box.checked = box.name in typed;
      else box.value = typed[box.name] ?? '';
    }
  }

  button(name) {
    return this.form.querySelector(`[data-do=${name}]`);
  }

  // Hides the rows that are switched off, and returns the steps that still have one.
  liveSteps() {
    const typed = this.typed();
    for (const row of this.form.querySelectorAll('[data-when]')) row.hidden = typed[row.dataset.when] !== row.dataset.is;
    return this.steps.filter(step => step.querySelector('.row:not([hidden])'));
  }

  arrange() {
    const live = this.liveSteps(), at = Math.max(live.indexOf(this.steps[this.step]), 0), last = at === live.length - 1;
    this.step = this.steps.indexOf(live[at]);
    this.steps.forEach((step, index) => { step.hidden = index !== this.step; });
    this.form.classList.toggle('last', last);
    this.form.querySelector('[data-progress]').textContent = live.length > 1 ? `Step ${at + 1} of ${live.length}.` : '';
    this.button('back').hidden = at === 0;
    this.button('next').hidden = last;
    this.button('keep').hidden = !last;
    this.button('keep').disabled = !this.ok || this.keeping;
    this.button('recall').hidden = !this.earlier || at > 0;
    for (const box of this.boxes) box.disabled = this.keeping;
  }

  openBoxes() {
    return [...this.steps[this.step].querySelectorAll('.row:not([hidden]) input:not([type])')];
  }

  move(by) {
    const live = this.liveSteps(), next = live[live.indexOf(this.steps[this.step]) + by];
    if (!next) return;
    this.step = this.steps.indexOf(next);
    this.arrange();
    (this.openBoxes()[0] ?? next.querySelector('h2')).focus();
    this.moved?.(by);
    this.ask();
  }

  // Next waits for the reply to what is in the boxes, and does not pass an error.
  forward() {
    if (!this.openBoxes().every(box => box.reportValidity())) return;
    this.leaving = !this.checked;
    if (this.leaving) this.ask();
    else if ((this.wrong ?? Infinity) <= this.step) this.say('Mend the error first.');
    else this.move(1);
  }

  // Enter goes to the next box, and from the last one to the next step.
  entered(event) {
    const boxes = this.openBoxes(), next = boxes.includes(event.target) && boxes[boxes.indexOf(event.target) + 1];
    if (event.key !== 'Enter' || !next) return;
    event.preventDefault();
    next.focus();
  }

  edited(box) {
    if (box.name !== 'reason') {
      // A repair was agreed to for other numbers, and these have not been read back yet.
      this.form.elements.repair.value = this.form.elements.sure.value = '';
      this.unrepaired = {};
      this.ok = this.checked = this.leaving = false;
      this.serial = null;
    }
    this.arrange();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.ask(), PAUSE_MS);
  }

  clicked(button) {
    const action = button?.dataset.do;
    if (this.keeping) return;
    if (button?.dataset.add) {
      const box = button.parentElement.querySelector('input');
      box.value = Math.max((Number(box.value) || 0) + Number(button.dataset.add), 0) || '';
      this.edited(box);
    } else if (action === 'sign') {
      const box = button.parentElement.querySelector('input');
      box.value = box.value.startsWith('-') ? box.value.slice(1) : `-${box.value}`;
      box.focus();
      this.edited(box);
    } else if (action === 'back') {
      this.back();
    } else if (action === 'keep') {
      this.keep(newKey());
    } else if (action === 'decline') {
      this.keep(newKey(), {declined: 'yes'});
    } else if (['repair', 'undo', 'recall', 'sure'].includes(action)) {
      if (action === 'recall') this.fill(this.earlier);
      else if (action === 'undo') this.form.elements.repair.value = '';
      else this.form.elements[action].value = 'yes';
      this.ok = this.checked = false;
      this.arrange();
      this.ask();
    }
  }

  back() {
    this.move(-1);
  }

  keep(key, typed = this.typed()) {
    this.keeping = true;
    this.arrange();
    this.ask({keep: key, typed});
  }

  ask(more = {}) {
    clearTimeout(this.timer);
    this.timer = null;
    this.serial = Math.random().toString(36).slice(2);
    this.send({serial: this.serial, typed: this.typed(), step: this.step, ...more});
  }

  say(words) {
    this.form.querySelector('[data-status]').textContent = words;
  }

  show({serial, html, hints, ok, refused, wrong, repaired}) {
    if (serial !== this.serial) return;
    if (html !== undefined && html !== this.html) {
      const unfolded = this.feedback.querySelector('details')?.open;
      this.feedback.innerHTML = this.html = html;
      this.feedback.querySelector('details')?.toggleAttribute('open', Boolean(unfolded));
    }
    for (const hint of this.form.querySelectorAll('[data-hint]')) hint.textContent = hints?.[hint.dataset.hint] ?? '';
    this.say(refused ?? '');
    this.ok = Boolean(ok);
    Object.assign(this, {keeping: false, checked: true, wrong});
    this.showRepair(repaired ?? {});
    this.arrange();
    if (this.leaving) this.forward();
  }
}
