console.log(`${process.env.DYNO} started`);
setInterval(() => console.log('still working'), 10_000);
