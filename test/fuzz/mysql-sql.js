import assert from 'node:assert';
import { buffer } from 'node:stream/consumers';
import { mysqlEditor, surveyMysql } from '../../src/extras/addons/dumps/mysql-import.ts';
import { MysqlScanner } from '../../src/extras/addons/dumps/mysql-scanner.ts';
import { edited } from '../../src/extras/addons/dumps/scanner.ts';
import { chunksOf } from '../support/fuzz-inputs.js';

export const samples = [
  `-- Host: a    Database: shop
/*!40101 SET NAMES gbk */;
CREATE TABLE \`a\` (b int AS (c) STORED NOT NULL /*!80023 INVISIBLE */, KEY k ((b + 1)), PRIMARY KEY (b)) COLLATE=utf8mb4_0900_ai_ci;
INSERT INTO shop.a VALUES ('\\'', "b"); # c
`,
  `CREATE DATABASE /*!32312 IF NOT EXISTS*/ shop COLLATE utf8mb4_bin; USE shop;
SET sql_mode = 'NO_BACKSLASH_ESCAPES';
DELIMITER ;;
/*!50003 CREATE*/ /*!50017 DEFINER=\`a\`@\`b\`*/ /*!50003 TRIGGER t AFTER INSERT ON shop.a FOR EACH ROW BEGIN
  PREPARE s FROM 'shop.a\\'; UPDATE shop.a, (SELECT 1 FROM b.c) d SET e = 1; END */;;
`,
];

export const words = [
  ...`'"\`(),.;\\# \n`,
  '-- ',
  '/*',
  '/*!80000 ',
  '*/',
  'DELIMITER ',
  'shop.',
  'FROM ',
  'b int AS (1) STORED,',
];

export async function parse(bytes) {
  const [chunks, scanner] = [chunksOf(bytes), new MysqlScanner()];
  const survey = await surveyMysql(chunks);
  await buffer(edited(chunks, scanner, mysqlEditor(scanner, { survey, collations: new Set(), warn() {} })));
  const same = await buffer(edited(chunks, new MysqlScanner(), ({ text }) => text));
  assert.ok(same.equals(bytes) || bytes.includes('\ufeff'));
}
