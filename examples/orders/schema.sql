-- The tables that the shop has had all along. Nothing in them is for pleach.
CREATE TYPE state AS ENUM ('NEW', 'RESERVED');
CREATE TABLE orders (
    id serial PRIMARY KEY,
    state state NOT NULL DEFAULT 'NEW',
    address text,
    CONSTRAINT can_be_shipped CHECK (state = 'NEW' OR address IS NOT NULL)
);
CREATE TABLE order_line (
    order_id int REFERENCES orders,
    line_no int,
    sku text NOT NULL,
    quantity int NOT NULL,
    PRIMARY KEY (order_id, line_no)
);

INSERT INTO orders (address) VALUES ('1 Elm Row'), (NULL);
INSERT INTO order_line VALUES (1, 1, 'tea', 2), (1, 2, 'pot', 1), (2, 1, 'tea', 3);
