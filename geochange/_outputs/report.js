const swipe = document.getElementById("swipe");
const position = document.getElementById("position");
if (swipe) {
  position.oninput = () => swipe.style.setProperty("--at", `${position.value}%`);
  swipe.onpointerdown = swipe.onpointermove = (event) => {
    if (!event.buttons) return;
    const box = swipe.getBoundingClientRect();
    position.value = (100 * (event.clientX - box.left)) / box.width;
    position.oninput();
  };
}
