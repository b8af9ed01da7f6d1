-- The shop, with each call twice: over postgres_fdw, and as dblink calls.
CREATE TABLE wishes (customer int, book int, PRIMARY KEY (customer, book));
CREATE TABLE likes (customer int, author int, PRIMARY KEY (customer, author));
CREATE TABLE orders (id bigserial PRIMARY KEY, customer int, book int);
INSERT INTO wishes SELECT "from"::int, "to"::int FROM wishes_lines;
INSERT INTO likes SELECT "from"::int, "to"::int FROM likes_lines;
CREATE INDEX ON likes (author);

CREATE EXTENSION postgres_fdw;
CREATE EXTENSION dblink;
CREATE SERVER publisher FOREIGN DATA WRAPPER postgres_fdw
  OPTIONS (host '127.0.0.1', port '$port', dbname 'postgres', fetch_size '10000');
CREATE USER MAPPING FOR CURRENT_USER SERVER publisher OPTIONS (user 'pleach');
IMPORT FOREIGN SCHEMA public LIMIT TO (authors, books, titles) FROM SERVER publisher INTO public;
ANALYZE;

CREATE FUNCTION wished(c int) RETURNS int[] LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(SELECT book FROM wishes WHERE customer = c);
END $$;

CREATE FUNCTION also_liked(c int, authors int[]) RETURNS int[] LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(SELECT DISTINCT second.author FROM likes first JOIN likes second USING (customer)
               WHERE first.author = ANY (authors) AND customer <> c AND second.author <> first.author);
END $$;

CREATE FUNCTION record_purchase(c int, b int, a int) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM wishes WHERE customer = c AND book = b;
  ASSERT FOUND;
  INSERT INTO orders (customer, book) VALUES (c, b);
  INSERT INTO likes VALUES (c, a) ON CONFLICT DO NOTHING;
END $$;

-- A plain join would ask once for each row, or fetch whole tables. Arrays send each step once.
CREATE FUNCTION fdw_wish_list(c int) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE ids int[] := wished(c);
BEGIN
  RETURN QUERY SELECT title || ' ' || name FROM titles WHERE id = ANY (ids) ORDER BY title;
END $$;

CREATE FUNCTION fdw_advertise(c int) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE ids int[] := wished(c);
BEGIN
  ids := also_liked(c, ARRAY(SELECT author FROM books WHERE id = ANY (ids) AND sellings > 100));
  RETURN QUERY SELECT DISTINCT name FROM authors WHERE id = ANY (ids) ORDER BY name;
END $$;

-- Not atomic: postgres_fdw commits the two sides one after the other.
CREATE FUNCTION fdw_buy(c int, b int) RETURNS void LANGUAGE plpgsql AS $$
DECLARE a int;
BEGIN
  UPDATE books SET sellings = sellings + 1 WHERE id = b RETURNING author INTO a;
  PERFORM record_purchase(c, b, a);
END $$;

CREATE FUNCTION dblink_wish_list(c int) RETURNS SETOF text LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT title || ' ' || name
    FROM dblink('link', format('SELECT title, name FROM titles WHERE id = ANY (%L)', wished(c)))
      AS (title text, name text)
    ORDER BY title;
END $$;

CREATE FUNCTION dblink_advertise(c int) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE ids int[];
BEGIN
  ids := also_liked(c, ARRAY(SELECT author FROM dblink('link',
    format('SELECT author FROM books WHERE id = ANY (%L) AND sellings > 100', wished(c))) AS (author int)));
  RETURN QUERY SELECT DISTINCT name
    FROM dblink('link', format('SELECT name FROM authors WHERE id = ANY (%L)', ids)) AS (name text) ORDER BY name;
END $$;

-- Two-phase commit in two round trips. Nothing recovers a transaction that a crash leaves prepared.
CREATE PROCEDURE dblink_buy(c int, b int) LANGUAGE plpgsql AS $$
DECLARE a int; name text := c || ' ' || b;
BEGIN
  PERFORM dblink_send_query('link', format(
    'BEGIN; UPDATE books SET sellings = sellings + 1 WHERE id = %s RETURNING author; PREPARE TRANSACTION %L', b, name));
  PERFORM FROM dblink_get_result('link') AS (status text);
  SELECT author INTO STRICT a FROM dblink_get_result('link') AS (author int);
  PERFORM FROM dblink_get_result('link') AS (status text);
  PERFORM FROM dblink_get_result('link') AS (status text);
  PERFORM record_purchase(c, b, a);
  COMMIT;
  PERFORM dblink_exec('link', format('COMMIT PREPARED %L', name));
END $$;
