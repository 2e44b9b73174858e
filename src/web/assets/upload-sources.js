// Where files to upload come from. Each source gives items: `{ path, file }`, with no file for a folder.

export function pickedItems(files) {
  return [...files].map((file) => ({ path: (file.webkitRelativePath || file.name).split('/'), file }));
}

async function walk(entry, above, items) {
  const path = [...above, entry.name];
  try {
    if (entry.isFile) return items.push({ path, file: await new Promise((...settle) => entry.file(...settle)) });
    items.push({ path });
    const reader = entry.createReader();
    // A folder comes in batches, of which the last is empty.
    for (let batch = [entry]; batch.length > 0; ) {
      batch = await new Promise((...settle) => reader.readEntries(...settle));
      for (const member of batch) await walk(member, path, items);
    }
  } catch {
    items.push({ path, isUnreadable: true });
  }
}

export async function droppedItems({ items: dropped }) {
  // Read the whole list first, because the browser empties it at this function's first `await`.
  const sources = [...dropped].map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  const items = [];
  for (const [entry, file] of sources) {
    if (entry) await walk(entry, [], items);
    else if (file) items.push({ path: [file.name], file });
  }
  return items;
}
