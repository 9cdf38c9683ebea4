import express from 'express';

const app = express();
app.get('/', (request, response) => {
  response.type('text').send(`${process.env.GREETING} from ${process.env.DYNO}\n`);
});
app.listen(process.env.PORT, process.env.BIND_ADDRESS);
