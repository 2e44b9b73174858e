// Runs in the window that kept-uploads.js opens. It offers the uploads to the web app until a page there takes them.

const OFFER_MS = 500;
const GIVE_UP_MS = 10 * 60_000;

document.title = 'Uploads';
document.documentElement.lang = 'en';
document.body.textContent = 'This window keeps your uploads while your session is renewed. It closes by itself.';

setInterval(() => (opener && !opener.closed ? opener.postMessage(window.kept, origin) : close()), OFFER_MS);
setTimeout(close, GIVE_UP_MS);
