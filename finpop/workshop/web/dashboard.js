// Follows sheet.js in the dashboard, as a Streamlit component. It is called again with each reply.

const sheets = new WeakMap();

export default function ({data, parentElement, setStateValue}) {
  const root = parentElement.querySelector('.root');
  if (!sheets.has(root)) {
    root.innerHTML = data.form;
    sheets.set(root, new Sheet(root.querySelector('form'), data, message => setStateValue('sent', message)));
    sheets.get(root).serial = data.reply.serial;
  }
  sheets.get(root).show(data.reply);
}
