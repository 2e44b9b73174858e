// The tick boxes of a folder's list: "select all", Shift for a range, and the count.

const boxes = () => [...document.querySelectorAll('[data-pick]')];
let lastClicked;

function showCount() {
  const all = document.querySelector('[data-pick-all]');
  if (!all) return;
  const ticked = boxes().filter(({ checked }) => checked).length;
  all.hidden = false;
  all.checked = ticked > 0 && ticked === boxes().length;
  all.indeterminate = ticked > 0 && !all.checked;
  document.querySelector('[data-picked]').textContent = `${ticked} selected`;
}

document.addEventListener('click', ({ target, shiftKey }) => {
  if (!target.matches('[data-pick], [data-pick-all]')) return;
  const all = boxes();
  const ends = [all.indexOf(lastClicked), all.indexOf(target)].sort((a, b) => a - b);
  const range = shiftKey && ends[0] >= 0 ? all.slice(ends[0], ends[1] + 1) : [];
  for (const box of 'pickAll' in target.dataset ? all : range) box.checked = target.checked;
  lastClicked = target;
  showCount();
});

document.addEventListener('page-shown', showCount);
addEventListener('pageshow', showCount);
showCount();
